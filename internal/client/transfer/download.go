package transfer

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/progress"
)

// downloadAll asks for all blocks at once. One that does not come is tried on its own.
func (b *Fetcher) downloadAll(batch []*fetch) {
	alone := func(f *fetch) {
		sealed, err := b.download(f.ref.Name)
		b.finish(f, sealed, err)
	}
	if len(batch) == 1 {
		alone(batch[0])
		return
	}
	s, _ := b.Link.Current()
	if s == nil || b.borrowed.Load() != nil {
		for _, f := range batch {
			b.workers.Go(func() { alone(f) })
		}
		return
	}
	names := make([]blocks.Name, len(batch))
	for n, f := range batch {
		names[n] = f.ref.Name
	}
	s.GetAll(s.Ctx, names, func(n int, data []byte, err error) {
		if err == nil {
			data, err = unwrap(b.Store.Keys(), names[n], data)
		}
		if err == nil {
			b.finish(batch[n], data, nil)
		} else {
			b.workers.Go(func() { alone(batch[n]) })
		}
	})
}

// download waits for a session if need be, and tries again on the next.
func (b *Fetcher) download(name blocks.Name) ([]byte, error) {
	if borrowed := b.borrowed.Load(); borrowed != nil {
		return borrowed.Sealed(b.Ctx, name)
	}
	for retried := false; ; retried = true {
		s, err := b.Link.Await(b.Ctx, grace)
		if err != nil {
			return nil, fault.New(fault.Offline, "block %s is not on this device: %w", name, err)
		}
		sealed, err := Remote{s.Client, b.Store.Keys()}.Sealed(s.Ctx, name)
		newEpoch := errors.Is(err, blocks.ErrUnknownEpoch) && !s.Bare() && s.FetchRoster() == nil
		if err == nil || retried || !newEpoch && !s.Over() {
			return sealed, err
		}
	}
}

// Bulk work asks for Window blocks at once, in batches.
const Window, fetchBatch = 64, 16

// A Walk visits blocks, and goes below those for which visit says so. It goes on past what
// cannot be read, if unreadable lets it.
type Walk func(l tree.Loader, visit func(blocks.Ref) bool, unreadable func(error) error) error

// Nodes walks a tree's nodes, which hold all names and attributes.
func Nodes(root tree.Ref) Walk {
	return func(l tree.Loader, visit func(blocks.Ref) bool, unreadable func(error) error) error {
		nodes := tree.Walker{Loader: l, Unreadable: unreadable, Enter: func(ref blocks.Ref, leaf bool) bool { return visit(ref) && !leaf }}
		return nodes.Walk(root)
	}
}

// FetchAll fetches the blocks that walk visits, and goes below those that are not in seen.
// It fetches all that it can before it reports damage.
func (b *Fetcher) FetchAll(ctx context.Context, forest *tree.Forest, seen blocks.Set, walk Walk) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(Window / fetchBatch)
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
		refs := slices.DeleteFunc(batch, func(ref blocks.Ref) bool { return b.Store.OnDisk(ref.Name) }) // the walk has fetched some itself
		batch = nil
		group.Go(func() error {
			for n, f := range b.start(refs, false, math.MaxInt) {
				sealed, err := b.await(ctx, refs[n].Name, f)
				progress.Tell(ctx, progress.Report{Stage: "fetching", Done: fetched.Add(int64(len(sealed))), Bytes: true})
				if err = tolerate(err); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := walk(forest.Fetching(ctx), func(ref blocks.Ref) bool {
		fresh, here := seen.Add(ref.Name), b.Store.OnDisk(ref.Name)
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
