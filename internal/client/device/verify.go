package device

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/wire"
)

// A Verification is what `faustfs verify` found on the server.
type Verification struct {
	Blocks int   `json:"blocks"`
	Bytes  int64 `json:"bytes"`
	// Repaired counts the blocks that are sound again, and Bad those that are not.
	Repaired int `json:"repaired_blocks"`
	Bad      int `json:"damaged_blocks"`
	// Damaged are the paths that need a bad block.
	Damaged []string `json:"damaged"`
}

// maxNamed bounds the events about one finding.
const maxNamed = 100

type verifier struct {
	*Device
	server supplier
	repair bool

	tally sync.Mutex
	found Verification
	bad   blocks.Set
}

// Verify fetches and checks every block of the folder, past the cache. With repair,
// it uploads this device's copies of the bad ones. What it finds is no error, but
// another member's head that cannot be merged is.
func (d *Device) Verify(ctx context.Context, repair bool) (Verification, error) {
	s, err := d.link.await(ctx, 0)
	if halt := d.locked(d.barred); halt != nil && (repair || err != nil) {
		return Verification{}, halt
	} else if err != nil {
		return Verification{}, err
	}
	var merging error
	if s.hello.Hints {
		if merging = d.syncNow(ctx); merging != nil && !fault.Is(merging, fault.Damaged) {
			return Verification{}, merging
		}
	}
	d.mu.Lock()
	own := d.ledger.Own
	d.mu.Unlock()
	defer d.volume.Hold(own.Snapshot.Root)()
	v := &verifier{Device: d, server: supplier{s.Client, d.keys()}, repair: repair, bad: blocks.Set{}}
	if err := v.checkAll(ctx, own); err != nil {
		return v.found, err
	}
	if v.found.Bad = len(v.bad); v.found.Bad > 0 {
		v.found.Damaged, err = d.affected(ctx, own.Snapshot.Root, v.bad.Has)
	}
	for _, path := range v.found.Damaged[:min(len(v.found.Damaged), maxNamed)] {
		d.damaged(path, errors.New("the server's copy is damaged or missing"))
	}
	return v.found, cmp.Or(err, merging)
}

func (v *verifier) checkAll(ctx context.Context, own history.Latest) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fetchWindow)
	seen := blocks.Set{}
	r := volume.Reach{Loader: v.volume.Forest().Fetching(ctx), Unreadable: tolerateDamage, Enter: volume.Once(), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		if ctx.Err() == nil && seen.Add(ref.Name) {
			group.Go(func() error { return v.check(ctx, ref.Name) })
		}
		return ctx.Err() == nil
	}}
	err := cmp.Or(own.Needs(r), own.Frame(r), ctx.Err())
	return cmp.Or(group.Wait(), err)
}

func tolerateDamage(err error) error {
	if fault.Is(err, fault.Damaged) {
		return nil
	}
	return err
}

func (v *verifier) check(ctx context.Context, name blocks.Name) error {
	sealed, err := v.server.get(ctx, name)
	repaired := false
	if fault.Is(err, fault.Damaged) && v.repair {
		if good, ok := v.blocks.sealed(name); ok && blocks.NameOf(good) == name && blocks.Genuine(v.keys(), good) { // not one under the key of a side that it has left
			upload := uploadOf(v.keys(), v.blocks.outbox.End(), []blocks.Block{{Name: name, Data: good}})
			if _, err = v.server.Call(ctx, wire.TypePut, upload.Encode()...); err == nil {
				sealed, err = v.server.get(ctx, name)
				repaired = err == nil
			}
		}
	}
	v.tally.Lock()
	defer v.tally.Unlock()
	if v.found.Blocks, v.found.Bytes = v.found.Blocks+1, v.found.Bytes+int64(len(sealed)); repaired {
		v.found.Repaired++
	} else if fault.Is(err, fault.Damaged) {
		v.bad.Add(name)
	}
	progress.Tell(ctx, progress.Report{Stage: "verifying", Done: v.found.Bytes, Bytes: true})
	return tolerateDamage(err)
}

// affected returns the paths that could not be read without the bad blocks.
func (d *Device) affected(ctx context.Context, root tree.Ref, bad func(blocks.Name) bool) (paths []string, err error) {
	without := d.forestWithout(bad).Fetching(ctx)
	crippled := volume.StateOf(without, root)
	err = volume.StateOf(d.volume.Forest().Fetching(ctx), root).Walk("", func(item volume.Item, err error) error {
		if err == nil {
			_, err = crippled.Find(item.Path)
		}
		if fault.Is(err, fault.Damaged) || err == nil && !isWhole(without, item, bad) {
			paths = append(paths, item.Path)
		}
		_, lost := d.link.current() // which must not pass for damage
		return cmp.Or(tolerateDamage(err), ctx.Err(), lost)
	})
	slices.Sort(paths)
	return slices.Compact(paths), err
}

func isWhole(l tree.Loader, item volume.Item, bad func(blocks.Name) bool) bool {
	return lacking(l, item, bad) == nil
}

// lacking gives an error of kind Damaged if an item needs a bad block.
func lacking(l tree.Loader, item volume.Item, bad func(blocks.Name) bool) (lack error) {
	err := volume.Reach{Loader: l, Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		if lack == nil && bad(ref.Name) {
			lack = errBad(ref)
		}
		return lack == nil
	}}.Item(item)
	return cmp.Or(lack, err)
}

func errBad(ref blocks.Ref) error {
	return fault.New(fault.Damaged, "block %s is damaged or missing", ref.Name)
}

func (d *Device) forestWithout(bad func(blocks.Name) bool) *tree.Forest {
	return tree.NewForest(censored{d.blocks, bad}, d.treeKey(), tree.Standard)
}

// A censored source acts as if it lacked some blocks.
type censored struct {
	blocks.Source
	bad func(blocks.Name) bool
}

func (c censored) Cached(kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if c.bad(ref.Name) {
		return nil, errBad(ref)
	}
	return c.Source.Cached(kind, ref)
}
