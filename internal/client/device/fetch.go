package device

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/buffers"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wire"
)

const (
	// maxPrefetches bounds the fetches that nobody waits for yet.
	maxPrefetches = 128
	// fetchGrace is how long after losing the server a read still waits for it.
	fetchGrace = 5 * time.Second
	// fetchTimeout is how long a read waits while no block at all arrives.
	fetchTimeout = 20 * time.Second
)

// fetches are the downloads under way.
type fetches struct {
	// borrowed stands in for the session while the device changes its identity.
	borrowed atomic.Pointer[supplier]
	arrivals atomic.Int64

	fetchMu  sync.Mutex
	running  map[blocks.Name]*fetch
	stopped  bool
	fetchers sync.WaitGroup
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

func (f *fetches) stopFetching() {
	f.fetchMu.Lock()
	f.stopped = true
	f.fetchMu.Unlock()
	f.fetchers.Wait()
}

// Get implements blocks.Source.
func (b *blockStore) Get(ctx context.Context, kind blocks.Kind, ref blocks.Ref) (plain []byte, err error) {
	sealed, err := b.obtain(ctx, false, ref, func() bool {
		plain, err = b.Cached(kind, ref)
		return err == nil
	})
	if sealed == nil {
		return plain, err
	}
	return b.open(kind, ref, sealed, nil)
}

// obtain fetches a block until local finds it on this device, or else returns its ciphertext.
func (b *blockStore) obtain(ctx context.Context, opens bool, ref blocks.Ref, local func() bool) ([]byte, error) {
	b.fetchMu.Lock()
	f := b.running[ref.Name]
	b.fetchMu.Unlock()
	for ; ; f, opens = nil, false { // an opened block may be gone again, if the disk is full
		if f == nil && local() {
			return nil, nil
		}
		if f == nil {
			f = b.start([]blocks.Ref{ref}, opens, math.MaxInt)[0]
		}
		b.device.courtesy.ask(ctx)
		if sealed, err := b.await(ctx, ref.Name, f); err != nil || sealed != nil {
			return sealed, err
		}
	}
}

var errClosing = fault.New(fault.Offline, "the volume is closing")

func (b *blockStore) await(ctx context.Context, name blocks.Name, f *fetch) ([]byte, error) {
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
	return nil, errClosing
}

// Prefetch implements blocks.Source.
func (b *blockStore) Prefetch(kind blocks.Kind, refs []blocks.Ref) {
	if s, _ := b.device.link.current(); s == nil {
		return
	}
	limit := min(maxPrefetches, int(b.limit>>20)) // more would push each other out of a small cache
	b.start(slices.DeleteFunc(slices.Clone(refs), b.Has), kind == blocks.Data, limit)
}

// start begins to fetch blocks, until limit are under way. It returns each one's fetch, or nil.
func (b *blockStore) start(refs []blocks.Ref, opens bool, limit int) (all []*fetch) {
	b.fetchMu.Lock()
	defer b.fetchMu.Unlock()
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
		b.fetchers.Go(func() { b.downloadAll(batch) })
	}
	return all
}

func (b *blockStore) finish(f *fetch, sealed []byte, err error) {
	if f.sealed, f.err = sealed, err; err == nil {
		b.arrivals.Add(1)
		b.remember(blocks.Block{Name: f.ref.Name, Data: sealed})
	}
	if f.opens && err == nil {
		if _, err := b.openData(f.ref, sealed, 0, nil); err == nil { // or else its reader meets the error
			f.sealed = nil
			buffers.Put(sealed)
		}
	}
	b.fetchMu.Lock()
	delete(b.running, f.ref.Name)
	b.fetchMu.Unlock()
	close(f.done)
}

// remember caches a block if there is room. A full disk must not stop reading.
func (b *blockStore) remember(block blocks.Block) {
	if b.makeRoom() {
		_ = b.cache.Append(block)
		b.cache.Cool(math.MaxInt64)
	}
}

// takeBrought caches those blocks of another member's upload that are the volume's.
func (b *blockStore) takeBrought(payload []byte) {
	upload, err := wire.DecodeUpload(payload)
	for _, block := range upload.Blocks {
		if err == nil && blocks.Genuine(b.device.keys(), block.Data) && !b.has(block.Name) { // so not wrapped, and checked against its name
			b.remember(block)
		}
	}
}
