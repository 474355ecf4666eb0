package volume

import (
	"bytes"
	"context"
	"hash/maphash"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A name is stale from the merge that changes it until the Watcher has dropped what
// it had cached under it. The kernel may then ask for a rename or a removal with
// another node in mind than the one that is there. Such a request is carried out
// on the real occupant, under two rules:
//
//   - Content that no program has opened under that name is kept as a conflict copy.
//   - The Watcher is told of all that it has got wrong by doing the same to its cache.

// An entryHash stands for a name in a directory.
type entryHash uint64

var entrySeed = maphash.MakeSeed()

func entryOf(dir Ino, name string) entryHash {
	return entryHash(maphash.String(entrySeed, name) ^ maphash.Comparable(entrySeed, dir))
}

// A cachedSpot is a spot that the Watcher has named from its cache.
type cachedSpot struct {
	spot
	dirIno Ino
	stale  bool
	// known is the occupant's inode, if the Watcher last got it under this name.
	known *inode
}

func (v *Volume) cachedSpot(tx *txn, dir Ino, name string) (s cachedSpot, err error) {
	if s.spot, err = v.spot(tx, dir, name); err != nil {
		return s, err
	}
	s.dirIno = dir
	s.stale = v.watcher.Stale(dir, name) || slices.ContainsFunc(v.unannounced, func(m move) bool { return m.changes(tx.loader, s.dir.id.entryKey(name)) })
	if in, ok := v.inodes.find(s.occupant.node); s.taken && ok && in.entry == entryOf(dir, name) {
		s.known = in
	}
	s.unseen = s.stale && s.occupant.kind.hasContent() && (s.known == nil || !s.known.seen)
	return s, nil
}

// changes also says yes if it cannot tell.
func (m move) changes(l tree.Loader, key []byte) bool {
	before, err := tree.NewMap(m.from).Get(l, key)
	if err != nil {
		return true
	}
	after, err := tree.NewMap(m.to).Get(l, key)
	return err != nil || !bytes.Equal(before, after)
}

// removesAnother reports whether the kernel must look again before it removes a
// directory. It would hold the one that it has in mind to be dead, which no notice can undo.
func (s cachedSpot) removesAnother() bool {
	return s.stale && s.taken && s.occupant.kind == Directory && s.known == nil
}

// correct follows a change to the occupant of a spot, which the Watcher may have
// made to another node.
func (v *Volume) correct(s cachedSpot) {
	if in, ok := v.inodes.find(s.occupant.node); s.stale && s.taken && ok {
		v.watcher.NodeChanged(in.ino, false)
	}
}

// moved follows a rename. The Watcher moves what it has cached, stale or not, to
// where the pending notice would not find it.
func (v *Volume) moved(from, to cachedSpot, mode RenameMode) {
	follow := func(from, to cachedSpot) {
		if from.stale {
			v.watcher.EntryChanged(to.dirIno, to.name)
		} else if from.known != nil {
			from.known.entry = entryOf(to.dirIno, to.name)
		}
	}
	if follow(from, to); mode == Exchange {
		follow(to, from)
	}
	v.correct(from)
	v.correct(to)
}

// KeepCopy makes a conflict copy of the file at a name. It is for a program that
// was told that the name is free, and is about to overwrite what has come there.
func (v *Volume) KeepCopy(ctx context.Context, dir Ino, name string) error {
	return v.change(ctx, func(tx *txn) error {
		s, err := v.spot(tx, dir, name)
		if err != nil || !s.taken || s.occupant.kind != Regular {
			return err
		}
		return v.rescue(tx, s.occupant.node)
	})
}
