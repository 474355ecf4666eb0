package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// walkOffline visits the blocks that should stay on the device: all names and
// attributes, and the content at and below the pins. It goes on past what cannot
// be read, if unreadable lets it.
func walkOffline(l tree.Loader, root tree.Ref, pins []string, visit func(blocks.Ref) bool, unreadable func(error) error) error {
	nodes := tree.Walker{Loader: l, Unreadable: unreadable, Enter: func(ref blocks.Ref, leaf bool) bool { return visit(ref) && !leaf }}
	err := nodes.Walk(root)
	for _, pin := range pins {
		if err == nil {
			err = walkContent(l, root, pin, visit, unreadable)
		}
	}
	return err
}

func walkContent(l tree.Loader, root tree.Ref, path string, visit func(blocks.Ref) bool, unreadable func(error) error) error {
	r := volume.Reach{Loader: l, Unreadable: unreadable, Visit: func(_ blocks.Kind, ref blocks.Ref) bool { return visit(ref) }}
	return volume.StateOf(l, root).Walk(path, func(item volume.Item, err error) error {
		switch {
		case err == nil:
			return r.Item(item)
		case errors.Is(err, syscall.ENOENT): // the pin waits for the path to come back
			return nil
		}
		return unreadable(err)
	})
}

// wanted returns the blocks that eviction spares: all names and attributes, pinned content
// from the moment that it is written, and the indexes of drafts. It needs no network.
func (d *Device) wanted() blocks.Set {
	set := blocks.Set{}
	add := func(ref blocks.Ref) bool { return set.Add(ref.Name) }
	_ = walkOffline(d.volume.Forest().Local(), d.volume.Backlog().Base.Root, nil, add, func(error) error { return nil })
	d.volume.WalkPinned(d.Pins(), add)
	d.volume.WalkDrafts(add) // last, as no walk goes below a node that is in the set
	return set
}

// Pins returns the pinned paths.
func (d *Device) Pins() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.pins)
}

func (d *Device) changePins(change func([]string) ([]string, error)) error {
	return d.locked(func() error {
		pins, err := change(slices.Clone(d.pins))
		if err == nil {
			err = d.db.write(listOf(pinsName, pins))
		}
		if err == nil {
			d.pins = pins
		}
		return err
	})
}

func within(dir, path string) bool {
	return dir == "" || path == dir || strings.HasPrefix(path, dir+"/")
}

// Pin keeps the content at and below a path on this device, and returns once it is there.
func (d *Device) Pin(ctx context.Context, path string) error {
	if _, err := d.volume.Present(ctx).Find(path); err != nil {
		return d.pathError(path, err)
	}
	err := d.changePins(func(pins []string) ([]string, error) {
		if slices.ContainsFunc(pins, func(pin string) bool { return within(pin, path) }) {
			return pins, nil
		}
		return append(slices.DeleteFunc(pins, func(pin string) bool { return within(path, pin) }), path), nil
	})
	folded, folding := d.fold(ctx)
	if err = cmp.Or(err, folding); err != nil {
		return err
	}
	defer d.volume.Hold(folded.Snapshot.Root)()
	err = d.bringAll(ctx, blocks.Set{}, func(l tree.Loader, visit func(blocks.Ref) bool, unreadable func(error) error) error {
		return walkContent(l, folded.Snapshot.Root, path, visit, unreadable)
	})
	if err != nil {
		return fmt.Errorf("%q is pinned, but not all of it is on this device yet: %w. A mount fetches the rest when it can", "/"+path, err)
	}
	return d.checkPinned(folded.Snapshot.Root, path)
}

// checkPinned finds out whether the disk took all that was fetched, and that the folder still has.
func (d *Device) checkPinned(root tree.Ref, path string) error {
	whole, wanted := true, d.wanted()
	err := walkContent(d.volume.Forest().Local(), root, path, func(ref blocks.Ref) bool {
		whole = whole && (d.blocks.has(ref.Name) || !wanted.Has(ref.Name))
		return true
	}, func(err error) error { return err })
	if !whole || err != nil && d.volume.Backlog().Base.Root == root {
		return fmt.Errorf("%q is pinned, but this device has no room for all of it; free some space on the disk of %s", "/"+path, d.dir)
	}
	return errors.Join(d.blocks.cache.Sync(), d.blocks.kept.Sync())
}

// Unpin takes back the pins at and below a path.
func (d *Device) Unpin(ctx context.Context, path string) error {
	err := d.changePins(func(pins []string) ([]string, error) {
		if at := slices.IndexFunc(pins, func(pin string) bool { return pin != path && within(pin, path) }); at >= 0 {
			return nil, fmt.Errorf("%q is pinned as a part of %q; unpin that, and pin the parts that you want", "/"+path, "/"+pins[at])
		}
		return slices.DeleteFunc(pins, func(pin string) bool { return within(path, pin) }), nil
	})
	if b := d.blocks; err == nil && !d.hoarding() {
		b.evicting.Lock()
		defer b.evicting.Unlock()
		b.sweepKept(ctx, d.wanted())
	}
	return err
}

func (d *Device) pathError(path string, err error) error {
	if errors.Is(err, syscall.ENOENT) {
		return fmt.Errorf("the volume %q has no %q; check the path", d.dir.Name(), path)
	}
	return err
}
