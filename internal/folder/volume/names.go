package volume

import (
	"bytes"
	"cmp"
	"context"
	"syscall"
)

// Lookup finds a name in a directory.
func (v *Volume) Lookup(ctx context.Context, dir Ino, name string) (st Stat, err error) {
	if err := checkName(name); err != nil {
		return Stat{}, err
	}
	err = v.transact(ctx, func(tx *txn) error {
		in, err := v.inodes.get(dir)
		if err != nil {
			return err
		}
		o, found, err := tx.child(in.id, name)
		if err != nil {
			return err
		}
		if found {
			in.lookups = min(in.lookups+1, curious)
			st, err = v.hand(tx, o.node, entryOf(dir, name))
			return err
		}
		if _, err := v.live(tx, dir); err != nil {
			return err
		}
		return syscall.ENOENT
	})
	return st, err
}

// A spot is a name in a directory, and what is there.
type spot struct {
	dir      *node
	dirStat  Stat
	name     string
	occupant occupant
	taken    bool
	// unseen says that a stale name has kept the occupant from all programs here.
	unseen bool
}

func (v *Volume) spot(tx *txn, dir Ino, name string) (s spot, err error) {
	if err := checkName(name); err != nil {
		return spot{}, err
	}
	s.name = name
	if s.dir, err = v.live(tx, dir); err != nil {
		return spot{}, err
	}
	if s.dirStat, err = v.stored(s.dir); err != nil {
		return spot{}, err
	}
	if s.dirStat.Kind != Directory {
		return spot{}, syscall.ENOTDIR
	}
	s.occupant, s.taken, err = tx.child(s.dir.id, name)
	return s, err
}

func (v *Volume) freeSpot(tx *txn, dir Ino, name string) (spot, error) {
	s, err := v.spot(tx, dir, name)
	if err == nil && s.taken {
		err = syscall.EEXIST
	}
	return s, err
}

// modified moves the times of the spot's directory.
func (s spot) modified(tx *txn) {
	tx.overwrite(s.dir.id.key(tagTimes), s.dir.times, times{s.dirStat.Atime, TimeOf(tx.now.time())}.encode())
}

// fill puts a link at the spot, taking it from wherever it was.
func (s spot) fill(tx *txn, o occupant) error {
	old, err := tx.record(o.placeKey())
	if err != nil {
		return err
	}
	s.modified(tx)
	return tx.put(o.placeKey(), tx.fresh(old, place{parent: s.dir.id, name: s.name, kind: o.kind}.encode()))
}

// Make creates a node. Only a symlink has a target.
func (v *Volume) Make(ctx context.Context, dir Ino, name string, a Attr, target []byte) (st Stat, err error) {
	err = v.change(ctx, func(tx *txn) error {
		n, err := v.make(tx, dir, name, a, target)
		if err != nil {
			return err
		}
		if st, err = v.hand(tx, n.id, entryOf(dir, name)); err == nil {
			v.inodes.byIno[st.Ino].seen = true
		}
		return err
	})
	return st, err
}

func (v *Volume) make(tx *txn, dir Ino, name string, a Attr, target []byte) (*node, error) {
	if !a.Kind.valid() {
		return nil, syscall.EINVAL
	}
	s, err := v.freeSpot(tx, dir, name)
	if err != nil {
		return nil, err
	}
	if s.dirStat.Mode&syscall.S_ISGID != 0 {
		a.GID = s.dirStat.GID
		if a.Kind == Directory {
			a.Mode |= syscall.S_ISGID
		}
	}
	n, now := &node{id: v.newID()}, TimeOf(tx.now.time())
	tx.overwrite(n.id.key(tagAttr), record{}, a.encode())
	tx.overwrite(n.id.key(tagTimes), record{}, times{now, now}.encode())
	if a.Kind.hasContent() {
		n.content = tx.overwrite(n.id.key(tagContent), record{}, inlineContent(target).encode())
	}
	return n, s.fill(tx, occupant{link{node: n.id}, a.Kind})
}

// maxLinks is ext4's limit.
const maxLinks = 65000

// Link gives a node another name.
func (v *Volume) Link(ctx context.Context, ino, dir Ino, name string) (st Stat, err error) {
	err = v.change(ctx, func(tx *txn) error {
		s, err := v.freeSpot(tx, dir, name)
		if err != nil {
			return err
		}
		n, err := v.live(tx, ino)
		switch {
		case err != nil:
			return err
		case len(n.places) == 0 || n.places[0].kind == Directory:
			return syscall.EPERM
		case len(n.places) >= maxLinks:
			return syscall.EMLINK
		}
		if err := s.fill(tx, occupant{link{n.id, v.newID()}, n.places[0].kind}); err != nil {
			return err
		}
		st, err = v.hand(tx, n.id, entryOf(dir, name))
		return err
	})
	return st, err
}

// Remove is unlink(2), or rmdir(2) if directory is set.
func (v *Volume) Remove(ctx context.Context, dir Ino, name string, directory bool) error {
	return v.change(ctx, func(tx *txn) error {
		s, err := v.cachedSpot(tx, dir, name)
		if err != nil {
			return err
		}
		if !s.taken {
			return syscall.ENOENT
		}
		if s.removesAnother() {
			return syscall.ESTALE
		}
		s.unseen = s.unseen && s.known == nil // only the target of a rename is looked up past the cache
		s.modified(tx)
		finish, err := v.vacate(tx, s.spot, directory)
		if err == nil {
			finish()
			v.correct(s)
		}
		return err
	})
}

// vacate removes the link at a spot, and with its last link the node. The
// caller runs finish once nothing more can fail.
func (v *Volume) vacate(tx *txn, s spot, directory bool) (finish func(), err error) {
	if isDir := s.occupant.kind == Directory; isDir && !directory {
		return nil, syscall.EISDIR
	} else if directory && !isDir {
		return nil, syscall.ENOTDIR
	}
	n, err := tx.node(s.occupant.node)
	if err != nil {
		return nil, err
	}
	seen := v.seenContent(n)
	if s.unseen {
		seen = stamp{}
	}
	if len(n.places) > 1 {
		tx.overwrite(n.id.key(tagUnlinked), n.unlinked, seen.append(nil))
		return func() {}, tx.put(s.occupant.placeKey(), record{})
	}
	if directory {
		if full, err := tx.hasChildren(n.id); err != nil || full {
			return nil, cmp.Or(err, error(syscall.ENOTEMPTY))
		}
	}
	if seen != n.content.stamp {
		if err := v.rescue(tx, n.id); err != nil {
			return nil, err
		}
	}
	st, err := v.show(n)
	if err != nil {
		return nil, err
	}
	st.Ctime = TimeOf(tx.now.time())
	records, err := tx.erase(n.id)
	return func() { v.orphan(n, st, records) }, err
}

// seenContent stamps the content that programs on this device have been shown.
// A writer can keep another member's from them for as long as it likes.
func (v *Volume) seenContent(n *node) stamp {
	if f := v.files[n.id]; f != nil && f.behind != nil {
		return f.base.stamp
	}
	return n.content.stamp
}

// keepUnseen rescues a node's content that is about to become payload, if a writer has hidden it.
func (v *Volume) keepUnseen(tx *txn, id nodeID, payload []byte) error {
	n, err := tx.node(id)
	if err != nil || v.seenContent(n) == n.content.stamp || bytes.Equal(n.content.payload, payload) {
		return err
	}
	return v.rescue(tx, id)
}

// rescue keeps the content of a node that is about to go as a conflict copy.
func (v *Volume) rescue(tx *txn, id nodeID) error {
	m, before := &merger{txn: tx, memberName: v.cfg.MemberName}, len(tx.edits)
	if err := m.copyLoser(loser{id, tx.view}); err != nil {
		return err
	}
	tx.conflicts = v.announceEdits(tx.edits[before:])
	return nil
}
