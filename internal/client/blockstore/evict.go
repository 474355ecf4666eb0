package blockstore

import (
	"context"
	"maps"
	"math"

	"github.com/faustfs/faustfs/internal/blocks"
)

// Size returns the bytes of all blocks.
func (b *Store) Size() int64 { return b.evictable() + b.kept.Size() }

// measureDisk leaves a little of the disk free, so that changes can still be recorded.
func (b *Store) measureDisk() {
	room := int64(math.MaxInt64)
	if disk, err := b.Dir.Space(); err == nil && disk.Total > 0 {
		room = b.evictable() + disk.Free - min(64<<20, disk.Total/8)
	}
	b.diskRoom.Store(room)
}

func (b *Store) evictable() int64 { return b.Outbox.Size() + b.cache.Size() }

// room is what evictable may reach. Pinned content takes from it, but never all.
func (b *Store) room() int64 {
	return min(max(b.Limit()-b.kept.Size(), b.Limit()/4), b.diskRoom.Load())
}

// MakeRoom reports whether there is room for another block, after evicting if need be.
func (b *Store) MakeRoom() bool {
	if b.evictable() >= b.room() {
		b.Trim()
	}
	return b.evictable() < b.room()
}

// Hoard keeps all blocks until release is called. An eviction that is under way ends first.
func (b *Store) Hoard() (release func()) {
	b.hoarding.Store(true)
	b.evicting.Lock()
	defer b.evicting.Unlock()
	return func() { b.hoarding.Store(false) }
}

// Hoarding reports whether nothing is evicted, as this device's copies may be the only ones.
func (b *Store) Hoarding() bool { return b.hoarding.Load() || b.Unreliable() }

// Trim evicts the oldest blocks if room is short.
func (b *Store) Trim() {
	b.evicting.Lock()
	defer b.evicting.Unlock()
	b.measureDisk()
	if room := b.room(); b.evictable() < room-room/16 || b.Hoarding() {
		return
	}
	var wanted blocks.Set
	stored := b.Stored() // wanted knows nothing of what is written after it was found
	keep := func(name blocks.Name) bool {
		if wanted == nil {
			wanted = b.Wanted()
		}
		return wanted.Has(name)
	}
	for evicted := true; evicted && b.evictable() > b.room()-b.room()/8; {
		evicted = b.evictOldest(stored, keep)
	}
	if wanted != nil && b.kept.Size() > 2*b.keptAfterSweep+b.Limit()/16 {
		b.sweepKept(b.Ctx, wanted)
	}
}

func (b *Store) evictOldest(stored blocks.Position, keep func(blocks.Name) bool) bool {
	logs, ends := []*blocks.Log{b.cache, b.Outbox}, []blocks.Position{math.MaxInt64, stored}
	first := 0
	if b.Outbox.OldestTime() < b.cache.OldestTime() {
		first = 1
	}
	for _, n := range []int{first, 1 - first} {
		evicted, err := logs[n].Evict(ends[n], b.kept, keep)
		if b.Events.Trouble("cannot make room in the cache", err); evicted {
			return true
		}
	}
	return false
}

// DropUnwanted frees what was spared, and is no longer wanted.
func (b *Store) DropUnwanted(ctx context.Context) {
	b.evicting.Lock()
	defer b.evicting.Unlock()
	if !b.Hoarding() {
		b.sweepKept(ctx, b.Wanted())
	}
}

func (b *Store) sweepKept(ctx context.Context, wanted blocks.Set) {
	b.Events.Trouble("cannot make room in the cache", sweep(ctx, b.kept, wanted))
	b.keptAfterSweep = b.kept.Size()
}

func sweep(ctx context.Context, log *blocks.Log, wanted blocks.Set) error {
	err := each(log, func(page []blocks.Listing) error {
		var dead []blocks.Name
		for _, l := range page {
			if !wanted.Has(l.Name) {
				dead = append(dead, l.Name)
			}
		}
		return log.Delete(dead)
	})
	if err != nil {
		return err
	}
	return log.Compact(ctx)
}

// Sweep drops all blocks that are neither wanted nor marked, but none of the outbox from
// before on. It reports whether it has, which it does not while it is hoarding.
func (b *Store) Sweep(ctx context.Context, before blocks.Position, mark func(blocks.Set)) (bool, error) {
	b.evicting.Lock()
	defer b.evicting.Unlock()
	if b.Hoarding() {
		return false, nil
	}
	live := blocks.Set{}
	mark(live)
	maps.Copy(live, b.Wanted())
	b.sweepKept(ctx, live)
	var dead int64
	err := each(b.Outbox, func(page []blocks.Listing) error {
		for _, l := range page {
			if !live.Has(l.Name) {
				dead += int64(l.Size)
			}
		}
		return nil
	})
	// The outbox cannot be rewritten in place, so its live blocks move to the cache.
	for evicted := dead > b.Outbox.Size()/8; evicted && err == nil && ctx.Err() == nil; {
		evicted, err = b.Outbox.Evict(before, b.cache, live.Has)
	}
	if err == nil {
		err = sweep(ctx, b.cache, live)
	}
	return err == nil, err
}
