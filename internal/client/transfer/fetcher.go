package transfer

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wire"
)

const (
	// maxPrefetches bounds the fetches that nobody waits for yet.
	maxPrefetches = 128
	// fetchTimeout is how long a read waits while no block at all arrives.
	fetchTimeout = 20 * time.Second
)

// A Fetcher reads blocks, from the server if the store lacks them. It asks for each only once at a time.
type Fetcher struct {
	// Ctx ends the downloads, which outlast the readers that wanted them.
	Ctx    context.Context
	Store  *blockstore.Store
	Link   Link
	Demand *Demand

	borrowed atomic.Pointer[Remote]
	arrivals atomic.Int64

	mu      sync.Mutex
	running map[blocks.Name]*fetch
	stopped bool
	workers sync.WaitGroup
}

type fetch struct {
	ref blocks.Ref
	// opens says that the block is data that is about to be read. It is opened as it
	// arrives, and sealed stays nil.
	opens  bool
	done   chan struct{}
	sealed []byte
	err    error
}

// Stop waits for the downloads, and starts no more.
func (b *Fetcher) Stop() {
	b.mu.Lock()
	b.stopped = true
	b.mu.Unlock()
	b.workers.Wait()
}

// Borrow fetches over a connection in place of the link's, until done is called.
func (b *Fetcher) Borrow(r Remote) (done func()) {
	b.borrowed.Store(&r)
	return func() { b.borrowed.Store(nil) }
}

// Arrivals counts the blocks that have been fetched.
func (b *Fetcher) Arrivals() int64 { return b.arrivals.Load() }

// Get implements blocks.Source.
func (b *Fetcher) Get(ctx context.Context, kind blocks.Kind, ref blocks.Ref) (plain []byte, err error) {
	sealed, err := b.obtain(ctx, false, ref, func() bool {
		plain, err = b.Store.Cached(kind, ref)
		return err == nil
	})
	if sealed == nil {
		return plain, err
	}
	return b.Store.Unseal(kind, ref, sealed)
}

// Read implements blocks.Source.
func (b *Fetcher) Read(ctx context.Context, ref blocks.Ref, offset int64, dst []byte) (n int, err error) {
	sealed, err := b.obtain(ctx, true, ref, func() (ok bool) {
		n, ok = b.Store.ReadLocal(ref, offset, dst)
		return ok
	})
	if sealed == nil {
		return n, err
	}
	return b.Store.OpenData(ref, sealed, offset, dst)
}

// obtain fetches a block until local finds it on this device, or else returns its ciphertext.
func (b *Fetcher) obtain(ctx context.Context, opens bool, ref blocks.Ref, local func() bool) ([]byte, error) {
	b.mu.Lock()
	f := b.running[ref.Name]
	b.mu.Unlock()
	for ; ; f, opens = nil, false { // an opened block may be gone again, if the disk is full
		if f == nil && local() {
			return nil, nil
		}
		if f == nil {
			f = b.start([]blocks.Ref{ref}, opens, math.MaxInt)[0]
		}
		b.Demand.Note(ctx)
		if sealed, err := b.await(ctx, ref.Name, f); err != nil || sealed != nil {
			return sealed, err
		}
	}
}

func (b *Fetcher) await(ctx context.Context, name blocks.Name, f *fetch) ([]byte, error) {
	for f != nil {
		arrivals := b.arrivals.Load()
		select {
		case <-f.done:
			return f.sealed, f.err
		case <-ctx.Done():
			return nil, fault.New(fault.Offline, "gave up waiting for block %s: %w", name, ctx.Err())
		case <-time.After(fetchTimeout):
			if b.arrivals.Load() == arrivals {
				return nil, fault.New(fault.Offline, "block %s is not on this device, and the server does not send it", name)
			}
		}
	}
	return nil, protocol.ErrClosing
}

// Prefetch implements blocks.Source.
func (b *Fetcher) Prefetch(kind blocks.Kind, refs []blocks.Ref) {
	if s, _ := b.Link.Current(); s == nil {
		return
	}
	limit := min(maxPrefetches, int(b.Store.Limit>>20)) // more would push each other out of a small cache
	b.start(slices.DeleteFunc(slices.Clone(refs), b.Store.Has), kind == blocks.Data, limit)
}

// start begins to fetch blocks, until limit are under way. It returns each one's fetch, or nil.
func (b *Fetcher) start(refs []blocks.Ref, opens bool, limit int) (all []*fetch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.running == nil {
		b.running = map[blocks.Name]*fetch{}
	}
	var batch []*fetch
	for _, ref := range refs {
		f := b.running[ref.Name]
		if f == nil && !b.stopped && len(b.running) < limit {
			f = &fetch{ref: ref, opens: opens, done: make(chan struct{})}
			b.running[ref.Name], batch = f, append(batch, f)
		}
		all = append(all, f)
	}
	if len(batch) > 0 {
		b.workers.Go(func() { b.downloadAll(batch) })
	}
	return all
}

func (b *Fetcher) finish(f *fetch, sealed []byte, err error) {
	if f.sealed, f.err = sealed, err; err == nil {
		b.arrivals.Add(1)
		b.Store.Remember(blocks.Block{Name: f.ref.Name, Data: sealed})
	}
	if f.opens && err == nil {
		if _, err := b.Store.OpenData(f.ref, sealed, 0, nil); err == nil { // or else its reader meets the error
			f.sealed = nil
			buffers.Put(sealed)
		}
	}
	b.mu.Lock()
	delete(b.running, f.ref.Name)
	b.mu.Unlock()
	close(f.done)
}

// TakeBrought caches those blocks of another member's upload that are the volume's.
func (b *Fetcher) TakeBrought(payload []byte) {
	upload, err := wire.DecodeUpload(payload)
	for _, block := range upload.Blocks {
		if err == nil && blocks.Genuine(b.Store.Keys(), block.Data) && !b.Store.OnDisk(block.Name) { // so not wrapped, and checked against its name
			b.Store.Remember(block)
		}
	}
}
