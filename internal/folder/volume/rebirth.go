package volume

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
)

// A Succession is a volume's move to a new actor.
type Succession struct {
	Actor roster.Actor
	// Used is the last batch that Actor has given out before, if it is not so new.
	Used Batch
	// Shared has, for each actor in doubt, the last batch that means the same to everyone.
	// A device that was restored or cloned has a twin, which may have used the same
	// dots for other things.
	Shared Clock
	// Resealer is set if keys are left behind. The volume must then be frozen.
	Resealer Resealer
	// Store must make the checkpoint durable together with the device's new identity.
	Store func(Checkpoint) error
}

// Become makes the volume that of a new actor. What it holds of batches in doubt
// becomes that actor's own work, so an ordinary merge can take it.
func (v *Volume) Become(ctx context.Context, s Succession) (err error) {
	if s.Resealer != nil { // so that no file stores another foreign block
		if err := v.sealWhere(ctx, true, func(*file) bool { return true }); err != nil {
			return err
		}
	}
	v.advancing.Lock()
	defer v.advancing.Unlock()
	base, former, before := v.Backlog().Base, v.cfg.Actor, v.snapshot(ctx).state.Edits()
	next, loader, r := base, v.forest.Fetching(ctx), (*resealing)(nil)
	var resealed []tree.Entry
	if s.Resealer != nil {
		loader = tree.NewForest(s.Resealer, v.cfg.TreeKey, v.cfg.Shape).Fetching(ctx)
		r = &resealing{Resealer: s.Resealer, ctx: ctx, loader: loader, intact: Clock{}}
		if next.Root, err = r.tree(base.Root, r.record); err == nil {
			resealed, err = r.entries(before, r.record)
		}
		s.Shared = r.doubting(s.Shared)
	}
	if err == nil {
		next, err = s.Shared.reissue(loader, next, s.Actor, s.Used)
	}
	if err != nil {
		return err
	}
	v.saving.Lock()
	defer v.saving.Unlock()
	if r != nil && (v.Backlog().Writing > 0 || len(without(v.snapshot(ctx).state.Edits(), before)) > 0) {
		return errors.New("a program was still writing to the folder; run the same command again")
	}
	v.slide(next, s.Actor, s.Shared, resealed)
	if r != nil {
		err = v.resealFiles(r)
	}
	if err == nil {
		err = s.Store(v.takeCheckpoint())
	}
	if err != nil {
		v.slide(base, former, nil, nil)
	}
	return err
}

// slide puts a base that differs only in its dots and blocks under the open batch.
// resealed take the place of edits in that.
func (v *Volume) slide(base Snapshot, actor roster.Actor, shared Clock, resealed []tree.Entry) {
	v.mu.Lock()
	defer v.mu.Unlock()
	state := tree.NewMap(base.Root)
	for _, e := range append(v.state.Edits(), resealed...) {
		e, _ = shared.adopt(e)
		state.Set(e.Key, e.Value)
	}
	v.cfg.Actor = actor
	v.setBase(base, state)
	v.signal()
}

func (c Clock) doubts(d dot) bool {
	last, listed := c[d.actor]
	return listed && d.batch > last
}

// adopt gives a record the open batch's dot in place of those in doubt.
func (c Clock) adopt(e tree.Entry) (_ tree.Entry, changed bool) {
	if _, t, _ := splitKey(e.Key); t.derived() {
		return e, false
	}
	r, err := decodeRecord(e.Value)
	if err != nil || !slices.ContainsFunc(r.dots, c.doubts) {
		return e, false
	}
	r.dots = sortedDots(append(slices.DeleteFunc(r.dots, c.doubts), dot{}))
	return tree.Entry{Key: e.Key, Value: r.encode()}, true
}

// reissue returns base without the batches in doubt, and with one of actor in their
// place. That comes after all that actor has used, as others may have seen those.
func (c Clock) reissue(l tree.Loader, base Snapshot, actor roster.Actor, used Batch) (next Snapshot, err error) {
	next.Clock = Clock{}.join(base.Clock)
	for a, last := range c {
		if next.Clock[a] > last {
			next.Clock[a] = last
		}
	}
	if maps.Equal(next.Clock, base.Clock) && used <= base.Clock[actor] {
		return base, nil
	}
	maps.DeleteFunc(next.Clock, func(_ roster.Actor, batch Batch) bool { return batch == 0 })
	own := dot{actor, max(base.Clock[actor], used) + 1}
	next.Root, next.Clock[actor] = base.Root, own.batch
	var edits []tree.Entry
	flush := func() (err error) {
		next.Root, err = applyBatch(l, next.Root, edits, own)
		edits = nil
		return err
	}
	all := tree.Walker{Loader: l, Enter: func(blocks.Ref, bool) bool { return true }}
	all.Entry = func(e tree.Entry) error {
		if e, changed := c.adopt(e); changed {
			if edits = append(edits, e); len(edits) >= maxOpenRecords {
				return flush()
			}
		}
		return nil
	}
	all.Unreadable = func(err error) error { // this device has the nodes with its own work
		if fault.Is(err, fault.Damaged) {
			return nil
		}
		return err
	}
	if err := all.Walk(base.Root); err != nil {
		return next, err
	}
	err = flush()
	return next, err
}
