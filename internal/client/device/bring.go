package device

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/wait"
)

// Bulk work asks for fetchWindow blocks at once, in batches.
const fetchWindow, fetchBatch = 64, 16

// bringAll fetches the blocks that walk visits, and goes below those that are not in seen.
// It fetches all that it can before it reports damage.
func (d *Device) bringAll(ctx context.Context, seen blocks.Set, walk func(tree.Loader, func(blocks.Ref) bool, func(error) error) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fetchWindow / fetchBatch)
	var fetched atomic.Int64
	var damage atomic.Pointer[error]
	tolerate := func(err error) error {
		if fault.Is(err, fault.Damaged) {
			damage.Store(&err)
			return nil
		}
		return err
	}
	var batch []blocks.Ref
	flush := func() {
		refs := slices.DeleteFunc(batch, func(ref blocks.Ref) bool { return d.blocks.has(ref.Name) }) // the walk has fetched some itself
		batch = nil
		group.Go(func() error {
			for n, f := range d.blocks.start(refs, false, math.MaxInt) {
				sealed, err := d.blocks.await(ctx, refs[n].Name, f)
				progress.Tell(ctx, progress.Report{Stage: "fetching", Done: fetched.Add(int64(len(sealed))), Bytes: true})
				if err = tolerate(err); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := walk(d.volume.Forest().Fetching(ctx), func(ref blocks.Ref) bool {
		fresh, here := seen.Add(ref.Name), d.blocks.has(ref.Name)
		if ctx.Err() != nil || !fresh && here { // one that was seen may have been evicted before it was pinned
			return false
		}
		if !here {
			batch = append(batch, ref)
		}
		if len(batch) == fetchBatch {
			flush()
		}
		return true
	}, tolerate)
	cut := ctx.Err()
	if len(batch) > 0 && cut == nil {
		flush()
	}
	if err = cmp.Or(group.Wait(), err, cut); err == nil && damage.Load() != nil {
		return *damage.Load()
	}
	return err
}

// keepFetching fetches what walkOffline names, whenever the folder has changed. It
// rests ten times as long as it has worked.
func (d *Device) keepFetching() {
	var done tree.Ref
	seen, fresh, since := blocks.Set{}, 0, time.Now()
	for pause := 200 * time.Millisecond; wait.Sleep(d.ctx, pause); {
		if len(seen) > 2*fresh+10_000 || time.Since(since) > time.Hour { // it holds garbage, and blocks may have been lost
			seen, fresh, since, done = blocks.Set{}, 0, time.Now(), tree.Ref{}
		}
		root, started := d.volume.Backlog().Base.Root, time.Now()
		if s, _ := d.link.current(); s == nil || root == done {
			pause = 500 * time.Millisecond
			continue
		}
		ctx, pace := context.WithValue(d.ctx, unasked{}, true), d.courtesy.pacer(d.ctx)
		err := d.bringAll(ctx, seen, func(l tree.Loader, visit func(blocks.Ref) bool, unreadable func(error) error) error {
			return walkOffline(l, root, d.Pins(), func(ref blocks.Ref) bool {
				defer pace()
				return visit(ref)
			}, unreadable)
		})
		if fault.Is(err, fault.Damaged) && d.upToDate(root) { // or else a cleaning may have freed it
			d.damaged("", err)
		} else if err != nil {
			seen, root = blocks.Set{}, tree.Ref{}
		}
		if fresh == 0 {
			fresh = len(seen)
		}
		done, pause = root, min(max(500*time.Millisecond, 10*time.Since(started)), time.Minute)
	}
}

// upToDate reports whether a root is the present one, and no head waits to be merged.
func (d *Device) upToDate(root tree.Ref) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.allMerged() && d.volume.Backlog().Base.Root == root
}

// unasked marks the context of fetching that nobody waits for.
type unasked struct{}

// A courtesy slows unasked work down to a tenth while someone waits for other work.
type courtesy struct {
	needed atomic.Int64 // when someone last did, in Unix nanoseconds
}

func (c *courtesy) ask(ctx context.Context) {
	if ctx.Value(unasked{}) == nil {
		c.needed.Store(time.Now().UnixNano())
	}
}

// pacer returns the function for unasked work to call between its steps. The first
// steps are free, so that a folder of everyday size is soon there.
func (c *courtesy) pacer(ctx context.Context) func() {
	const turn, lasting = 3 * time.Millisecond, 500 * time.Millisecond
	since, steps := time.Now(), 0
	return func() {
		if steps++; time.Since(since) < turn {
			return
		}
		if steps > maxForerun && time.Since(time.Unix(0, c.needed.Load())).Abs() < lasting {
			wait.Sleep(ctx, 9*turn)
		}
		since = time.Now()
	}
}
