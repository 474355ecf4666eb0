package volume

import (
	"context"
	"errors"
	"math"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
)

// maxReadAhead bounds how far a sequential reader's blocks are fetched ahead.
// The kernel's own read-ahead is far too short to hide a round trip.
const maxReadAhead = 16 << 20

// ErrReported marks an error that Config.Damaged has heard of.
var ErrReported = errors.New("see the log")

// Read fills dst from an open file, and returns less only at the file's end.
func (v *Volume) Read(ctx context.Context, ino Ino, offset int64, dst []byte) (int, error) {
	v.mu.Lock()
	f, err := v.opened(ino)
	if err != nil || offset < 0 || offset >= MaxSize {
		v.mu.Unlock()
		return 0, err
	}
	d := f.draft
	aheadFrom, aheadTo := f.readAhead(offset, int64(len(dst)))
	f.outdated = false
	v.mu.Unlock()

	d.mu.RLock()
	if offset == 0 {
		v.noteStart(ctx, f.id, d)
	}
	d.prefetch(ctx, aheadFrom, aheadTo)
	n, err := d.read(ctx, offset, dst)
	d.mu.RUnlock()
	if fault.Is(err, fault.Damaged) {
		path, _ := v.snapshot(ctx).pathOf(f.id) // the alert goes out even without one
		v.cfg.Damaged(path, err)
		err = errors.Join(err, ErrReported)
	}
	return n, err
}

// readAhead returns the range that is now worth fetching. The window grows with
// the sequential run, and the kernel's reads may come slightly out of order.
func (f *file) readAhead(offset, length int64) (from, to int64) {
	window := func() int64 { return min(8*f.readRun, maxReadAhead) }
	if slack := 4 * max(blockSize, length); offset < f.readEnd-slack || offset > f.readEnd+slack {
		f.readEnd, f.readRun = offset, 0
	}
	from = f.readEnd + window()
	counted := length
	if f.readRun == 0 {
		if from = offset; offset > 0 { // may be a jump, around which the kernel reads much of a mapped file
			counted = min(length, blockSize/2)
		}
	}
	f.readEnd, f.readRun = max(f.readEnd, offset+length), f.readRun+counted
	return from, f.readEnd + window()
}

func (d *draft) prefetch(ctx context.Context, from, to int64) {
	if from >= min(to, d.size) || d.stored <= blockSize && d.extents.Edited() == 1 {
		return
	}
	found, _ := d.overlapping(ctx, from, to, 64) // the read itself reports any error
	refs := make([]blocks.Ref, len(found))
	for n, e := range found {
		refs[n] = e.block
	}
	d.source.Prefetch(blocks.Data, refs)
}

func (d *draft) read(ctx context.Context, offset int64, dst []byte) (int, error) {
	end := min(offset+int64(len(dst)), d.size)
	if end <= offset {
		return 0, nil
	}
	dst = dst[:end-offset]
	found, err := d.overlapping(ctx, offset, end, math.MaxInt)
	if err != nil {
		return 0, err
	}
	filled := offset
	for _, e := range found {
		if e = e.within(filled, end); e.start >= e.end {
			continue
		}
		n, err := d.source.Read(ctx, e.block, e.skip, dst[e.start-offset:e.end-offset])
		if err != nil {
			return 0, err
		}
		if int64(n) < e.end-e.start {
			return 0, fault.New(fault.Damaged, "block %s is shorter than the file needs", e.block.Name)
		}
		clear(dst[filled-offset : e.start-offset])
		filled = e.end
	}
	clear(dst[filled-offset:])
	d.overlay(dst, offset)
	return len(dst), nil
}
