package device

import (
	"context"
	"fmt"
	"math"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
)

// Space is what `df` shows, in bytes.
type Space struct{ Total, Free int64 }

func (d Dir) space() (Space, error) {
	var disk syscall.Statfs_t
	if err := syscall.Statfs(string(d), &disk); err != nil {
		return Space{}, fmt.Errorf("%s: %w", d, err)
	}
	unit := uint64(disk.Bsize)
	return Space{Total: int64(disk.Blocks * unit), Free: int64(disk.Bavail * unit)}, nil
}

// Space returns the volume's quota, or without one the disk that takes new data first.
func (d *Device) Space() (Space, error) {
	if usage, _ := d.blocks.meter.reading(); usage.Quota > 0 {
		return Space{Total: usage.Quota, Free: max(0, d.blocks.quotaLeft())}, nil
	}
	return d.dir.space()
}

// measureDisk leaves a little of the disk free, so that changes can still be recorded.
func (b *blockStore) measureDisk() {
	room := int64(math.MaxInt64)
	if disk, err := b.device.dir.space(); err == nil && disk.Total > 0 {
		room = b.size() + disk.Free - min(64<<20, disk.Total/8)
	}
	b.diskRoom.Store(room)
}

func (b *blockStore) size() int64 { return b.outbox.Size() + b.cache.Size() }

// room is what size may reach. Pinned content takes from it, but never all.
func (b *blockStore) room() int64 {
	return min(max(b.limit-b.kept.Size(), b.limit/4), b.diskRoom.Load())
}

// makeRoom reports whether there is room for another block, after evicting if need be.
func (b *blockStore) makeRoom() bool {
	if b.size() >= b.room() {
		b.trim()
	}
	return b.size() < b.room()
}

// trim evicts the oldest blocks if room is short. A halted or moving device evicts
// nothing, as its copies may be the only ones.
func (b *blockStore) trim() {
	b.evicting.Lock()
	defer b.evicting.Unlock()
	b.measureDisk()
	if room := b.room(); b.size() < room-room/16 || b.device.hoarding() {
		return
	}
	var wanted blocks.Set
	stored := b.confirmed() // wanted knows nothing of what is written after it was found
	keep := func(name blocks.Name) bool {
		if wanted == nil {
			wanted = b.device.wanted()
		}
		return wanted.Has(name)
	}
	for evicted := true; evicted && b.size() > b.room()-b.room()/8; {
		evicted = b.evictOldest(stored, keep)
	}
	if wanted != nil && b.kept.Size() > 2*b.keptAfterSweep+b.limit/16 {
		b.sweepKept(b.device.ctx, wanted)
	}
}

func (b *blockStore) evictOldest(stored blocks.Position, keep func(blocks.Name) bool) bool {
	logs, ends := []*blocks.Log{b.cache, b.outbox}, []blocks.Position{math.MaxInt64, stored}
	first := 0
	if b.outbox.OldestTime() < b.cache.OldestTime() {
		first = 1
	}
	for _, n := range []int{first, 1 - first} {
		evicted, err := logs[n].Evict(ends[n], b.kept, keep)
		if b.device.warn("cannot make room in the cache", err); evicted {
			return true
		}
	}
	return false
}

// hoarding reports whether the server can no longer be relied on for what it had.
func (d *Device) hoarding() bool { return d.moving.Load() || d.locked(d.barred) != nil }

// AwaitRoom returns once the device can take another write. It waits for uploads
// to make room, and gives ENOSPC if they cannot, or EDQUOT at the server's quota.
func (d *Device) AwaitRoom(ctx context.Context) error {
	b := d.blocks
	if b.quotaLeft() <= 0 {
		if s, _ := d.link.current(); s != nil && b.meter.age() > time.Second {
			d.measure(ctx, s)
		}
		if b.quotaLeft() <= 0 {
			return syscall.EDQUOT
		}
	}
	for !b.makeRoom() {
		if err := d.awaitUploads(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *Device) awaitUploads(ctx context.Context) error {
	b := d.blocks
	if d.Halted() != nil {
		return syscall.EROFS
	}
	moved := b.moved.Changed()
	s, err := d.link.await(ctx, fetchGrace)
	uploaded, failure := b.state()
	switch {
	case fault.Is(failure, fault.Full):
		return syscall.EDQUOT
	case err != nil || !s.hello.Hints || failure != nil && !s.over() && b.failingFor() > fetchGrace:
		return syscall.ENOSPC
	case b.confirmed() >= b.outbox.End() && !d.moving.Load() && !b.makeRoom(): // the disk itself is full
		return syscall.ENOSPC
	}
	if b.hurry(); uploaded > b.confirmed() {
		if err := b.outbox.Sync(); err != nil {
			return err
		}
		b.unconfirmed.Send()
	}
	select {
	case <-moved:
	case <-time.After(100 * time.Millisecond):
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}
