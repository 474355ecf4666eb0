package volume

import (
	"context"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Merge takes in another member's snapshot. If a node that the merge needs
// cannot be read, nothing changes and no clock moves. After any error, call it again.
func (v *Volume) Merge(ctx context.Context, theirs Snapshot) error {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	base, loader := v.Backlog().Base, v.forest.Fetching(ctx)
	if base.Clock.Covers(theirs.Clock) {
		return v.announceMoves(ctx)
	}
	if theirs.Clock[v.cfg.Actor] > base.Clock[v.cfg.Actor] {
		return errors.New("it claims changes by this device that this device never made")
	}
	next := theirs
	if !theirs.Clock.Covers(base.Clock) {
		var err error
		if next, err = mergeSnapshots(loader, base, theirs, v.cfg.Actor, v.cfg.MemberName); err != nil {
			return err
		}
	}

	return v.takeUp(ctx, base, next, func(present view) view { return present })
}

// Graft is Merge for a snapshot that has seen all but this device's batches after
// published. It takes that snapshot whole, and makes those batches a part of the
// open one again. So nothing of the old tree stays in use, and what cannot be read
// of it is not missed: it lies in nodes that hold no unpublished change.
func (v *Volume) Graft(ctx context.Context, theirs Snapshot, published Batch) error {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	base, shared := v.Backlog().Base, Clock{v.cfg.Actor: published}
	if !theirs.Clock.CoversUpTo(base.Clock, v.cfg.Actor, published) {
		return errors.New("it lacks changes that this device has merged")
	}
	readable := tree.NewMap(theirs.Root)
	err := v.forest.Fetching(ctx).DiffReadable(base.Root, theirs.Root, func(key, ours, _ []byte) error {
		if _, t, _ := splitKey(key); !t.derived() && checkRecord(key, ours) == nil {
			e, _ := shared.adopt(tree.Entry{Key: key, Value: ours})
			readable.Set(e.Key, e.Value)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return v.takeUp(ctx, base, Snapshot{Root: theirs.Root, Clock: theirs.Clock.join(base.Clock)}, func(present view) view {
		ours := readable.Clone()
		for _, e := range present.state.Edits() {
			e, _ = shared.adopt(e)
			ours.Set(e.Key, e.Value)
		}
		return view{ours, present.loader}
	})
}

// takeUp fetches what advance needs, calls it, and tells the Watcher.
func (v *Volume) takeUp(ctx context.Context, base, next Snapshot, ours func(present view) view) error {
	// Two rehearsals fetch what the steps under the lock and after it will read.
	loader, ignore := v.forest.Fetching(ctx), func(_, _, _ []byte) error { return nil }
	err := loader.Diff(base.Root, next.Root, v.watched, ignore)
	if fault.Is(err, fault.Damaged) { // a sound tree may take the place of a damaged one
		err = loader.Diff(tree.Ref{}, next.Root, v.watched, ignore)
	}
	if err != nil {
		return err
	}
	if _, err := v.rebase(side{ours(v.snapshot(ctx)), base.Clock}, next); err != nil {
		return err
	}
	if err := v.advance(ctx, next, ours); err != nil {
		return err
	}
	if next.Clock[v.cfg.Actor] > base.Clock[v.cfg.Actor] || v.Backlog().Records > 0 {
		v.signal()
	}
	return v.announceMoves(ctx)
}

// rebase merges the open batch of ours with next, which covers the base of ours.
// All other records are next's, so the work is that of the open batch alone.
func (v *Volume) rebase(ours side, next Snapshot) (view, error) {
	onto := side{view{tree.NewMap(next.Root), ours.loader}, next.Clock}
	m := newMerger(ours, onto, v.cfg.MemberName)
	for _, e := range ours.state.Edits() {
		theirs, err := onto.state.Get(onto.loader, e.Key)
		if err == nil {
			err = m.join(e.Key, e.Value, theirs)
		}
		if err != nil {
			return view{}, err
		}
	}
	return m.view, m.repair()
}

// announceEdits announces edits that a repair made, and returns their conflicts.
func (v *Volume) announceEdits(edits []tree.Entry) (conflicts []link) {
	for _, e := range edits {
		v.announce(e.Key)
		if _, t, suffix := splitKey(e.Key); t == tagConflict && e.Value != nil && !slices.Contains(conflicts, linkOfConflict(suffix)) {
			conflicts = append(conflicts, linkOfConflict(suffix))
		}
	}
	return conflicts
}

func (v *Volume) reportConflicts(ctx context.Context, conflicts []link) {
	if len(conflicts) == 0 {
		return
	}
	now := v.snapshot(ctx)
	for _, l := range conflicts {
		if path, err := now.path(l); err == nil { // or else it has been dealt with already
			v.cfg.Conflicted(path)
		}
	}
}
