package volume

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/wait"
)

const (
	// maxPieces keeps scattered writes in small blocks, as each later read of
	// one of them opens its whole block.
	maxPieces = 16
	// maxDraftEdits bounds the memory that a draft's extents take.
	maxDraftEdits = 4096
	// maxTail is the largest last extent that an append rewrites, so that a log
	// does not become one block for each line.
	maxTail = 16 << 10
)

// A draft is the content of an open file. Writes gather in a buffer, which
// becomes a block when it is full, so its memory does not grow with the file.
type draft struct {
	source blocks.Source
	forest *tree.Forest
	pin    pin
	// lastExtents is a copy of extents with all blocks that the draft has stored. It needs no lock.
	lastExtents atomic.Pointer[tree.Map]

	mu      wait.RWMutex
	size    int64
	stored  int64 // bytes in extents
	sealed  int64 // the size when it was last sealed, or 0 once any of those bytes has changed
	extents *tree.Map
	buffer  []byte
	pieces  []extent // ranges of buffer, oldest first; they lie over the extents
}

func (v *Volume) newDraft(c content) *draft {
	d := &draft{source: v.cfg.Blocks, forest: v.forest, pin: pin{written: v.cfg.Written}, size: c.size, sealed: c.size, stored: c.stored, extents: tree.NewMap(c.index)}
	for _, e := range c.listed {
		d.extents.Set(e.Key, e.Value)
	}
	if len(c.inline) > 0 {
		d.stored, d.buffer, d.pieces = 0, slices.Clone(c.inline), []extent{{end: c.size}}
	}
	return d
}

// overlapping returns up to limit extents that reach into [from, to), uncut.
func (d *draft) overlapping(ctx context.Context, from, to int64, limit int) (found []extent, err error) {
	err = view{d.extents, d.forest.Fetching(ctx)}.scan(extentKey(from+1), nil, func(entry tree.Entry) (bool, error) {
		e, err := decodeExtent(entry)
		if err != nil || e.start >= to {
			return false, err
		}
		found = append(found, e)
		return len(found) < limit && e.end < to, nil
	})
	return found, err
}

// write returns how much of data it took, which is all unless it fails.
func (d *draft) write(ctx context.Context, offset int64, data []byte) (int, error) {
	if !d.extents.Root().Empty() { // what sealing will need must fail the write now, while a program can hear of it
		if _, err := d.overlapping(ctx, max(min(offset, d.size)-1, 0), offset+int64(len(data))+1, maxDraftEdits); err != nil {
			return 0, err
		}
	}
	if offset == d.size && len(d.pieces) == 0 {
		d.reopenTail(ctx)
	}
	d.changing(offset)
	done := 0
	for done < len(data) {
		n, err := d.take(ctx, offset+int64(done), data[done:])
		if err != nil {
			return done, err
		}
		done += n
		d.size = max(d.size, offset+int64(done))
	}
	return done, nil
}

func (d *draft) changing(from int64) {
	if from < d.sealed {
		d.sealed = 0
	}
}

// take takes the first bytes of data, or else makes room for them.
func (d *draft) take(ctx context.Context, offset int64, data []byte) (int, error) {
	var last extent
	if len(d.pieces) > 0 {
		last = d.pieces[len(d.pieces)-1]
	}
	follows := len(d.pieces) > 0 && offset == last.end && last.skip+last.end-last.start == int64(len(d.buffer))
	switch {
	case last.start <= offset && offset < last.end:
		return copy(d.buffer[last.skip+offset-last.start:last.skip+last.end-last.start], data), nil
	case len(d.pieces) == 0 && len(data) >= blockSize:
		return blockSize, d.store(ctx, data[:blockSize], []extent{{start: offset, end: offset + blockSize}})
	case len(d.buffer) >= blockSize, !follows && len(d.pieces) >= maxPieces:
		return 0, d.flush(ctx)
	case !follows:
		d.pieces = append(d.pieces, extent{start: offset, end: offset, skip: int64(len(d.buffer))})
	}
	n := min(len(data), blockSize-len(d.buffer))
	d.buffer = append(d.buffer, data[:n]...)
	d.pieces[len(d.pieces)-1].end += int64(n)
	return n, nil
}

// reopenTail takes a short last extent back into the buffer, if it is at hand.
func (d *draft) reopenTail(ctx context.Context) {
	if d.size == 0 {
		return
	}
	found, err := d.overlapping(ctx, d.size-1, d.size, 1)
	if err != nil || len(found) == 0 || found[0].end-found[0].start > maxTail {
		return
	}
	e := found[0]
	if block, err := d.source.Cached(blocks.Data, e.block); err == nil && e.skip+e.end-e.start <= int64(len(block)) {
		d.buffer = append(d.buffer[:0], block[e.skip:][:e.end-e.start]...)
		d.pieces = append(d.pieces, extent{start: e.start, end: e.end})
	}
}

// flush turns the buffer into a block. If it fails, the buffer is kept.
func (d *draft) flush(ctx context.Context) error {
	if len(d.pieces) > 0 {
		if err := d.store(ctx, d.buffer, d.pieces); err != nil {
			return err
		}
	}
	d.buffer, d.pieces = d.buffer[:0], d.pieces[:0]
	return nil
}

func (d *draft) store(ctx context.Context, data []byte, pieces []extent) error {
	d.pin.set()
	ref, err := d.source.Put(blocks.Data, data)
	for _, e := range pieces {
		if err == nil {
			e.block = ref
			err = d.place(ctx, e)
		}
	}
	d.lastExtents.Store(d.extents.Clone())
	return err
}

// place lays an extent over whatever was in its range.
func (d *draft) place(ctx context.Context, e extent) error {
	if err := d.cut(ctx, e.start, e.end); err != nil {
		return err
	}
	d.add(e)
	return nil
}

func (d *draft) add(e extent) {
	if e.start < e.end {
		entry := e.entry()
		d.extents.Set(entry.Key, entry.Value)
		d.stored += e.end - e.start
	}
}

// cut takes [from, to) out of the extents, or fails and takes nothing.
func (d *draft) cut(ctx context.Context, from, to int64) (err error) {
	whole, stored := d.extents, d.stored
	defer func() {
		if err != nil {
			d.extents, d.stored = whole, stored
		}
	}()
	for more := true; more; {
		if d.extents.Edited() >= maxDraftEdits {
			if err := d.foldExtents(ctx); err != nil {
				return err
			}
		}
		found, err := d.overlapping(ctx, from, to, maxDraftEdits)
		if err != nil {
			return err
		}
		if more = len(found) == maxDraftEdits; more {
			d.extents = d.extents.Clone()
		}
		for _, e := range found {
			d.extents.Set(extentKey(e.end), nil)
			d.stored -= e.end - e.start
			d.add(e.within(e.start, from))
			d.add(e.within(to, e.end))
		}
	}
	return nil
}

func (d *draft) foldExtents(ctx context.Context) error {
	d.pin.set()
	root, err := d.extents.Fold(d.forest.Fetching(ctx))
	if err == nil {
		d.extents = tree.NewMap(root)
		d.lastExtents.Store(tree.NewMap(root))
	}
	return err
}

// punch makes [from, to) a hole.
func (d *draft) punch(ctx context.Context, from, to int64) error {
	d.changing(from)
	if from == 0 && to >= d.size {
		d.extents, d.stored = tree.NewMap(tree.Ref{}), 0
	} else if err := d.cut(ctx, from, to); err != nil {
		return err
	}
	var kept []extent
	for _, p := range d.pieces {
		kept = append(kept, p.within(p.start, from), p.within(to, p.end))
	}
	d.pieces = slices.DeleteFunc(kept, func(p extent) bool { return p.start >= p.end })
	if len(d.pieces) == 0 {
		d.buffer = d.buffer[:0]
	}
	return nil
}

func (d *draft) truncate(ctx context.Context, size int64) error {
	if size < d.size {
		if err := d.punch(ctx, size, MaxSize); err != nil {
			return err
		}
	}
	d.size = size
	return nil
}

// overlay copies the buffered bytes that fall in dst, which starts at offset.
func (d *draft) overlay(dst []byte, offset int64) {
	for _, p := range d.pieces {
		if p = p.within(offset, offset+int64(len(dst))); p.start < p.end {
			copy(dst[p.start-offset:p.end-offset], d.buffer[p.skip:])
		}
	}
}

// finish returns the draft as a record holds it. The draft stays usable.
func (d *draft) finish(ctx context.Context) (content, error) {
	if d.size <= maxInline && d.stored == 0 {
		d.extents = tree.NewMap(tree.Ref{})
		data := make([]byte, d.size)
		d.overlay(data, 0)
		return inlineContent(data), nil
	}
	if err := d.flush(ctx); err != nil {
		return content{}, err
	}
	c := content{size: d.size, stored: d.stored}
	if d.stored <= maxListed*blockSize {
		found, err := d.overlapping(ctx, 0, MaxSize, maxListed+1)
		if err != nil {
			return content{}, err
		}
		if len(found) <= maxListed {
			d.extents = tree.NewMap(tree.Ref{}) // no record will keep its nodes from being swept
			for _, e := range found {
				entry := e.entry()
				c.listed = append(c.listed, entry)
				d.extents.Set(entry.Key, entry.Value)
			}
			return c, nil
		}
	}
	err := d.foldExtents(ctx)
	c.index = d.extents.Root()
	return c, err
}
