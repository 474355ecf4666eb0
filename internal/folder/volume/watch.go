package volume

import (
	"context"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Watcher caches what the Volume told it, and hears of the changes that it did
// not ask for itself. Its methods are called under the Volume's lock: they must
// return at once, and not call the Volume.
type Watcher interface {
	// NodeChanged says that a node's Stat is outdated, and with data also its
	// content or listing.
	NodeChanged(ino Ino, data bool)
	// EntryChanged says that a name now means another node, or none.
	EntryChanged(dir Ino, name string)
	// Appended says that a file has grown from the given size, and kept its other bytes.
	Appended(ino Ino, from int64)
	// Stale reports whether it has yet to act on an EntryChanged for this name.
	Stale(dir Ino, name string) bool
}

type unwatched struct{}

func (unwatched) NodeChanged(Ino, bool)    {}
func (unwatched) EntryChanged(Ino, string) {}
func (unwatched) Appended(Ino, int64)      {}
func (unwatched) Stale(Ino, string) bool   { return false }

// Watch sets the one Watcher.
func (v *Volume) Watch(w Watcher) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.watcher = w
}

// A move is a merge's change of the base, whose news the Watcher still lacks.
type move struct{ from, to tree.Ref }

// watched is the tree.Filter for nodes that have been looked up. It keeps a
// merge from loading the parts of a large tree that nobody has seen.
func (v *Volume) watched(from, to []byte) bool {
	first, _, _ := splitKey(from)
	last, _, _ := splitKey(to)
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.inodes.knowsAny(first, last)
}

func (v *Volume) announceMoves(ctx context.Context) error {
	for len(v.unannounced) > 0 {
		var conflicts []link
		m := v.unannounced[0]
		err := v.forest.Fetching(ctx).Diff(m.from, m.to, v.watched, func(key, before, after []byte) error {
			if _, t, _ := splitKey(key); !t.derived() {
				if r, err := decodePair(before, after); err == nil && r[0].present() == r[1].present() && r[0].compare(r[1].value) == 0 {
					return nil // only the dots differ
				}
			}
			v.mu.Lock()
			defer v.mu.Unlock()
			conflicts = append(conflicts, v.announceEdits([]tree.Entry{{Key: key, Value: after}})...)
			return nil
		})
		if fault.Is(err, fault.Damaged) {
			v.announceAll(view{tree.NewMap(m.from), v.forest.Local()}, v.snapshot(ctx))
		} else if err != nil {
			return err
		}
		v.mu.Lock()
		v.unannounced = v.unannounced[1:]
		v.mu.Unlock()
		v.reportConflicts(ctx, conflicts)
	}
	return nil
}

func (v *Volume) announce(key []byte) {
	id, t, suffix := splitKey(key)
	known, ok := v.inodes.find(id)
	switch {
	case !ok || t == tagConflict:
	case t == tagEntry:
		v.watcher.EntryChanged(known.ino, nameOfEntry(suffix))
		v.watcher.NodeChanged(known.ino, true)
	default: // an open file announces new content itself, once it takes it up
		v.watcher.NodeChanged(known.ino, t == tagContent && v.files[id] == nil)
	}
}
