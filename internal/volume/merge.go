package volume

import (
	"context"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/tree"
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

	// Two rehearsals fetch what the steps under the lock and after it will read.
	ignore := func(_, _, _ []byte) error { return nil }
	err := loader.Diff(base.Root, next.Root, v.watched, ignore)
	if fault.Is(err, fault.Damaged) { // a sound tree may take the place of a damaged one
		err = loader.Diff(tree.Ref{}, next.Root, v.watched, ignore)
	}
	if err != nil {
		return err
	}
	if _, err := v.rebase(side{v.snapshot(ctx), base.Clock}, next); err != nil {
		return err
	}
	if err := v.advance(ctx, next); err != nil {
		return err
	}
	if next.Clock[v.cfg.Actor] > base.Clock[v.cfg.Actor] {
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
