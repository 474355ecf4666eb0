package device

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/wait"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/cache"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
)

// A blockStore is the volume's blocks.Source. What this device seals goes to the
// outbox, which is uploaded in order. What it fetches goes to the cache. Both lose
// their oldest blocks to make room; names, attributes and pinned content then move
// to kept.
type blockStore struct {
	device              *Device
	outbox, cache, kept *blocks.Log
	opened              *cache.Cache[blocks.Ref, *opened]
	uploads
	fetches
	meter meter

	limit    int64
	diskRoom atomic.Int64 // what the disk leaves of limit

	evicting       wait.Mutex
	keptAfterSweep int64
}

func openBlockStore(d *Device, limit int64) (_ *blockStore, err error) {
	b := &blockStore{
		device: d,
		opened: newOpenedCache(),

		fetches: fetches{running: map[blocks.Name]*fetch{}},
		limit:   limit,
	}
	segment := min(max(limit/16, 64<<10), blocks.MaxSegment)
	if b.outbox, err = blocks.OpenLog(d.dir.Path("outbox"), segment); err != nil {
		return nil, err
	}
	if b.cache, err = openCopies(d.dir.Path("cache"), segment); err != nil {
		return nil, errors.Join(err, b.outbox.Close())
	}
	if b.kept, err = openCopies(d.dir.Path("kept"), segment); err != nil {
		return nil, errors.Join(err, b.outbox.Close(), b.cache.Close())
	}
	b.stored = min(d.ledger.Stored, b.outbox.End())
	d.ledger.Stored, b.uploaded = b.stored, b.stored
	b.measureDisk()
	return b, nil
}

// openCopies sets a log aside that is past repair, as the server has all of it.
func openCopies(dir string, segment int64) (*blocks.Log, error) {
	log, err := blocks.OpenLog(dir, segment)
	if err != nil && !errors.Is(err, codec.ErrNewer) && !errors.Is(err, syscall.ENOSPC) && os.Rename(dir, dir+".damaged") == nil {
		return blocks.OpenLog(dir, segment)
	}
	return log, err
}

func (b *blockStore) logs() [3]*blocks.Log { return [...]*blocks.Log{b.outbox, b.cache, b.kept} }

func (b *blockStore) close() error {
	b.stopFetching()
	_, _ = b.cache.Close(), b.kept.Close() // they only hold copies
	return b.outbox.Close()
}

// Put implements blocks.Source.
func (b *blockStore) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	buffer := buffers.Get(blocks.SealedSize(len(plain)))
	defer buffers.Put(buffer)
	ref, block := blocks.Seal(b.device.keys(), kind, plain, buffer)
	if err := b.outbox.Append(block); err != nil {
		return blocks.Ref{}, err
	}
	if b.outbox.End()-b.position() >= uploadBatch {
		b.hurry()
	}
	return ref, nil
}

func (b *blockStore) has(name blocks.Name) bool {
	return b.outbox.Has(name) || b.cache.Has(name) || b.kept.Has(name)
}

// sealed returns a block's ciphertext, if this device has a sound copy.
func (b *blockStore) sealed(name blocks.Name) ([]byte, bool) {
	for _, log := range b.logs() { // in the order in which blocks move
		if sealed, err := log.Get(name); err == nil {
			return sealed, true
		}
	}
	return nil, false
}

// Cached implements blocks.Source. A damaged local copy counts as none, and so is
// fetched again.
func (b *blockStore) Cached(kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if sealed, ok := b.sealed(ref.Name); ok {
		defer buffers.Put(sealed)
		if plain, err := b.open(kind, ref, sealed, nil); err == nil {
			return plain, nil
		}
	}
	return nil, blocks.ErrNotCached
}

func (b *blockStore) open(kind blocks.Kind, ref blocks.Ref, sealed, buffer []byte) ([]byte, error) {
	plain, err := blocks.Open(b.device.keys(), kind, sealed, buffer)
	if err != nil {
		return nil, fault.New(fault.Damaged, "block %s: %w", ref.Name, err)
	}
	return plain, nil
}
