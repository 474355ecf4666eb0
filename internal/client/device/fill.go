package device

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// A filling replaces what nobody has with the newest version that the server has whole.
type filling struct {
	*Device
	ctx    context.Context
	listed blocks.Set
	forest *tree.Forest // has only what is listed
	past   history.Past
}

// fill returns the paths that the server lacks blocks for. With mend, it fills them as far as it can.
func (d *Device) fill(ctx context.Context, mend bool) (missing, filled []string, err error) {
	s, err := d.session(ctx)
	if err != nil {
		return nil, nil, err
	}
	f := &filling{Device: d, ctx: ctx, listed: blocks.Set{}}
	root := d.currentRegisters()[d.self().Slot].Snapshot.Root // all that it names has been uploaded
	if err := listInto(ctx, supplier{Client: s.Client}, f.listed); err != nil {
		return nil, nil, err
	}
	f.forest = d.forestWithout(f.lacks)
	if missing, err = d.affected(ctx, root, f.lacks); err != nil || len(missing) == 0 || !mend {
		return missing, nil, err
	}
	if f.past, err = d.past(ctx); err != nil {
		return missing, nil, err
	}
	if !f.treeIsWhole(root) {
		if filled, err = f.fallBack(); err != nil {
			return missing, nil, err
		}
	}
	missing, restored, err := f.fillFiles()
	filled = append(filled, restored...)
	for _, path := range filled[:min(len(filled), maxNamed)] {
		d.event(events.Event{Kind: events.Damaged, Path: path, Message: fmt.Sprintf(
			"no member had the latest version of %q, so it now holds the newest one that could be read", "/"+path)})
	}
	return missing, filled, cmp.Or(err, d.syncNow(ctx))
}

func (f *filling) lacks(name blocks.Name) bool { return !f.listed.Has(name) }

func (f *filling) treeIsWhole(root tree.Ref) bool {
	whole := true
	w := tree.Walker{Loader: f.forest.Fetching(f.ctx), Enter: func(ref blocks.Ref, leaf bool) bool {
		whole = whole && !f.lacks(ref.Name)
		return whole && !leaf
	}}
	return w.Walk(root) == nil && whole
}

// fallBack starts from the newest head whose tree is whole, and lays over it all
// that can be read of the present one. It returns the paths that could not.
func (f *filling) fallBack() (unreadable []string, err error) {
	var entries []history.Entry
	for _, line := range f.past {
		entries = append(entries, line.Credible()...)
	}
	slices.SortFunc(entries, func(a, b history.Entry) int { return cmp.Compare(b.Time, a.Time) })
	var earlier tree.Ref
	merged := f.volume.Backlog().Base.Clock
	for _, e := range entries {
		h, err := f.chains.Open(f.ctx, e)
		if tolerateDamage(err) != nil {
			return nil, err
		}
		if err == nil && !h.Snapshot.Root.Empty() && merged.Covers(h.Snapshot.Clock) && f.treeIsWhole(h.Snapshot.Root) {
			earlier = h.Snapshot.Root
			break
		}
	}
	if s, err := f.session(f.ctx); err != nil || s.over() { // or a tree would count as broken for want of the server
		return nil, cmp.Or(err, errLost)
	}
	f.volume.Freeze(true)
	defer func() { f.volume.Freeze(f.Halted() != nil) }()
	err = f.volume.FallBack(f.ctx, earlier, func(path string) { unreadable = append(unreadable, path) })
	return unreadable, err
}

// fillFiles gives each file that lacks content its newest whole version.
func (f *filling) fillFiles() (lost, filled []string, err error) {
	if err := tolerateDamage(f.syncNow(f.ctx)); err != nil {
		return nil, nil, err
	}
	root := f.currentRegisters()[f.self().Slot].Snapshot.Root
	missing, err := f.affected(f.ctx, root, func(name blocks.Name) bool { return f.lacks(name) && !f.blocks.has(name) })
	for _, path := range missing {
		if err != nil {
			break
		}
		var done bool
		if done, err = f.fillFile(path); done {
			filled = append(filled, path)
		} else {
			lost = append(lost, path)
		}
	}
	return lost, filled, err
}

func (f *filling) fillFile(path string) (bool, error) {
	versions, err := f.chains.Versions(f.ctx, f.past, path, func(history.Version) (bool, error) { return true, nil })
	if err != nil {
		return false, err
	}
	loader := f.forest.Fetching(f.ctx)
	for _, v := range slices.Backward(versions) {
		if v.Deleted || v.Item.Kind == volume.Directory || !isWhole(loader, v.Item, f.lacks) {
			continue
		}
		how := volume.Restoring{From: volume.StateOf(f.volume.Forest().Fetching(f.ctx), v.Snapshot.Root)}
		if v.Dropped() {
			how.AwaitRoom = func(ctx context.Context) error { return ctx.Err() } // a moving device evicts nothing, so none would come
		} else {
			defer f.volume.Hold(v.Snapshot.Root)()
		}
		return true, f.volume.Restore(f.ctx, path, how)
	}
	return false, nil
}
