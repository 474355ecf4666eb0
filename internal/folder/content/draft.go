package content

import (
	"context"
	"math"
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
	// MaxDraftEdits bounds the memory that a draft's extents take.
	MaxDraftEdits = 4096
	// MaxTail is the largest last extent that an append rewrites, so that a log
	// does not become one block for each line.
	MaxTail = 16 << 10
)

// Unpinned is the pin of a draft whose blocks some content names.
const Unpinned blocks.Position = math.MaxInt64

// A Store has the blocks and the indexes of contents.
type Store struct {
	Blocks blocks.Source
	Forest *tree.Forest
	// Written returns how far the blocks that were Put reach in the device's outbox.
	Written func() blocks.Position
}

// A Draft is the content of an open file. Writes gather in a buffer, which
// becomes a block when it is full, so its memory does not grow with the file.
// Those who share a draft lock it, except for Pin, Pinned and Stored.
type Draft struct {
	wait.RWMutex
	// Reuser, if set, is asked before bytes that were written in order are stored.
	Reuser Reuser

	store *Store
	pin   atomic.Int64
	// lastExtents is a copy of extents with all blocks that the draft has stored.
	lastExtents atomic.Pointer[tree.Map]

	size    int64
	stored  int64 // bytes in extents
	sealed  int64 // the size when it was last sealed, or 0 once any of those bytes has changed
	extents *tree.Map
	buffer  []byte
	pieces  []Extent // ranges of buffer, oldest first; they lie over the extents
}

// PutBlock returns a content of one new block.
func (s *Store) PutBlock(data []byte) (Content, error) {
	ref, err := s.Blocks.Put(blocks.Data, data)
	size := int64(len(data))
	return Content{Size: size, Stored: size, Listed: []tree.Entry{Extent{End: size, Block: ref}.Entry()}}, err
}

// OpenEncoded is Open for a record's payload.
func (s *Store) OpenEncoded(payload []byte) (*Draft, error) {
	c, err := Decode(payload)
	return s.Open(c), err
}

// Open returns a draft that starts as c.
func (s *Store) Open(c Content) *Draft {
	d := &Draft{store: s, size: c.Size, sealed: c.Size, stored: c.Stored, extents: tree.NewMap(c.Index, c.Listed...)}
	d.Unpin()
	if len(c.Inline) > 0 {
		d.stored, d.buffer, d.pieces = 0, slices.Clone(c.Inline), []Extent{{End: c.Size}}
	}
	return d
}

// Pinned returns a place in the outbox before all blocks that the draft has stored and
// that no content names yet. Cleaning spares everything after it, so it must not last.
func (d *Draft) Pinned() blocks.Position { return blocks.Position(d.pin.Load()) }

// Pin moves the pin back to a place, if it is after that.
func (d *Draft) Pin(at blocks.Position) {
	for old := d.Pinned(); at < old && !d.pin.CompareAndSwap(int64(old), int64(at)); {
		old = d.Pinned()
	}
}

// Unpin says that some content names all blocks of the draft.
func (d *Draft) Unpin() { d.pin.Store(int64(Unpinned)) }

// Stored returns the extents as of the last block that the draft stored, or nil.
func (d *Draft) Stored() *tree.Map { return d.lastExtents.Load() }

// Size returns the size.
func (d *Draft) Size() int64 { return d.size }

// Measure returns the size less the holes, and the bytes that are not yet in a block.
func (d *Draft) Measure() (stored, buffered int64) {
	return min(d.size, d.stored+int64(len(d.buffer))), int64(len(d.buffer))
}

// MarkSealed says that a record now has the draft's bytes.
func (d *Draft) MarkSealed() { d.sealed = d.size }

// Extended reports whether the draft had bytes when it was opened or sealed, and still starts with them all.
func (d *Draft) Extended() bool { return d.sealed > 0 }

// Write returns how much of data it took, which is all unless it fails.
func (d *Draft) Write(ctx context.Context, offset int64, data []byte) (int, error) {
	if !d.extents.Root().Empty() { // what sealing will need must fail the write now, while a program can hear of it
		if _, err := d.overlapping(ctx, max(min(offset, d.size)-1, 0), offset+int64(len(data))+1, MaxDraftEdits); err != nil {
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

func (d *Draft) changing(from int64) {
	if from < d.sealed {
		d.sealed = 0
	}
}

// take takes the first bytes of data, or else makes room for them.
func (d *Draft) take(ctx context.Context, offset int64, data []byte) (int, error) {
	var last Extent
	if len(d.pieces) > 0 {
		last = d.pieces[len(d.pieces)-1]
	}
	follows := len(d.pieces) > 0 && offset == last.End && last.skip+last.End-last.Start == int64(len(d.buffer))
	switch {
	case last.Start <= offset && offset < last.End:
		return copy(d.buffer[last.skip+offset-last.Start:last.skip+last.End-last.Start], data), nil
	case len(d.pieces) == 0 && len(data) >= BlockSize:
		return d.putFirst(ctx, offset, data[:BlockSize], false)
	case len(d.buffer) >= BlockSize && follows && len(d.pieces) == 1:
		return 0, d.flushFirst(ctx, false)
	case len(d.buffer) >= BlockSize, !follows && len(d.pieces) >= maxPieces:
		return 0, d.flush(ctx)
	case !follows:
		d.pieces = append(d.pieces, Extent{Start: offset, End: offset, skip: int64(len(d.buffer))})
	}
	n := min(len(data), BlockSize-len(d.buffer))
	d.buffer = append(d.buffer, data[:n]...)
	d.pieces[len(d.pieces)-1].End += int64(n)
	return n, nil
}

// reopenTail takes a short last extent back into the buffer, if it is at hand.
func (d *Draft) reopenTail(ctx context.Context) {
	if d.size == 0 {
		return
	}
	found, err := d.overlapping(ctx, d.size-1, d.size, 1)
	if err != nil || len(found) == 0 || found[0].End-found[0].Start > MaxTail {
		return
	}
	e := found[0]
	if block, err := d.store.Blocks.Cached(blocks.Data, e.Block); err == nil && e.In(block) != nil {
		d.buffer = append(d.buffer[:0], e.In(block)...)
		d.pieces = append(d.pieces, Extent{Start: e.Start, End: e.End})
	}
}

// flush turns the buffer into extents. If it fails, the rest of the buffer is kept.
func (d *Draft) flush(ctx context.Context) error {
	for len(d.pieces) == 1 {
		if err := d.flushFirst(ctx, d.pieces[0].End == d.size); err != nil {
			return err
		}
	}
	if len(d.pieces) > 0 {
		if err := d.put(ctx, d.buffer, d.pieces); err != nil {
			return err
		}
	}
	d.buffer, d.pieces = d.buffer[:0], d.pieces[:0]
	return nil
}

func (d *Draft) put(ctx context.Context, data []byte, pieces []Extent) error {
	d.Pin(d.store.Written())
	ref, err := d.store.Blocks.Put(blocks.Data, data)
	for _, e := range pieces {
		if err == nil {
			e.Block = ref
			err = d.place(ctx, e)
		}
	}
	d.lastExtents.Store(d.extents.Clone())
	return err
}

// place lays an extent over whatever was in its range.
func (d *Draft) place(ctx context.Context, e Extent) error {
	if err := d.cut(ctx, e.Start, e.End); err != nil {
		return err
	}
	d.add(e)
	return nil
}

func (d *Draft) add(e Extent) {
	if e.Start < e.End {
		entry := e.Entry()
		d.extents.Set(entry.Key, entry.Value)
		d.stored += e.End - e.Start
	}
}

// cut takes [from, to) out of the extents, or fails and takes nothing.
func (d *Draft) cut(ctx context.Context, from, to int64) (err error) {
	whole, stored := d.extents, d.stored
	defer func() {
		if err != nil {
			d.extents, d.stored = whole, stored
		}
	}()
	for more := true; more; {
		if d.extents.Edited() >= MaxDraftEdits {
			if err := d.foldExtents(ctx); err != nil {
				return err
			}
		}
		found, err := d.overlapping(ctx, from, to, MaxDraftEdits)
		if err != nil {
			return err
		}
		if more = len(found) == MaxDraftEdits; more {
			d.extents = d.extents.Clone()
		}
		for _, e := range found {
			d.extents.Set(extentKey(e.End), nil)
			d.stored -= e.End - e.Start
			d.add(e.within(e.Start, from))
			d.add(e.within(to, e.End))
		}
	}
	return nil
}

func (d *Draft) foldExtents(ctx context.Context) error {
	d.Pin(d.store.Written())
	root, err := d.extents.Fold(d.store.Forest.Fetching(ctx))
	if err == nil {
		d.extents = tree.NewMap(root)
		d.lastExtents.Store(tree.NewMap(root))
	}
	return err
}

// punch makes [from, to) a hole.
func (d *Draft) punch(ctx context.Context, from, to int64) error {
	d.changing(from)
	if from == 0 && to >= d.size {
		d.extents, d.stored = tree.NewMap(tree.Ref{}), 0
	} else if err := d.cut(ctx, from, to); err != nil {
		return err
	}
	var kept []Extent
	for _, p := range d.pieces {
		kept = append(kept, p.within(p.Start, from), p.within(to, p.End))
	}
	d.pieces = slices.DeleteFunc(kept, func(p Extent) bool { return p.Start >= p.End })
	if len(d.pieces) == 0 {
		d.buffer = d.buffer[:0]
	}
	return nil
}

// Truncate sets the size.
func (d *Draft) Truncate(ctx context.Context, size int64) error {
	if size < d.size {
		if err := d.punch(ctx, size, MaxSize); err != nil {
			return err
		}
	}
	d.size = size
	return nil
}

// Finish returns the draft as a record holds it. The draft stays usable.
func (d *Draft) Finish(ctx context.Context) (Content, error) {
	if d.size <= MaxInline && d.stored == 0 {
		d.extents = tree.NewMap(tree.Ref{})
		data := make([]byte, d.size)
		d.overlay(data, 0)
		return Inline(data), nil
	}
	if err := d.flush(ctx); err != nil {
		return Content{}, err
	}
	c := Content{Size: d.size, Stored: d.stored}
	if d.stored <= MaxListed*BlockSize {
		found, err := d.overlapping(ctx, 0, MaxSize, MaxListed+1)
		if err != nil {
			return Content{}, err
		}
		if len(found) <= MaxListed {
			for _, e := range found {
				c.Listed = append(c.Listed, e.Entry())
			}
			d.extents = tree.NewMap(tree.Ref{}, c.Listed...) // no record will keep its nodes from being swept
			return c, nil
		}
	}
	err := d.foldExtents(ctx)
	c.Index = d.extents.Root()
	return c, err
}

// Allocate makes a range a hole, or grows the draft to its end, or both. It reports whether it may have changed anything.
func (d *Draft) Allocate(ctx context.Context, offset, length int64, zero, grow bool) (bool, error) {
	if zero {
		if err := d.punch(ctx, offset, offset+length); err != nil {
			return true, err
		}
	}
	if grow = grow && offset+length > d.size; grow {
		d.size = offset + length
	}
	return zero || grow, nil
}

// Paste lays a range over the draft at offset. It shares the range's blocks.
func (d *Draft) Paste(ctx context.Context, offset int64, r Range) error {
	if err := d.punch(ctx, offset, offset+r.Length); err != nil {
		return err
	}
	for _, e := range r.extents {
		e.Start, e.End = e.Start+offset-r.start, e.End+offset-r.start
		d.add(e)
	}
	d.size = max(d.size, offset+r.Length)
	for _, p := range r.pieces {
		if _, err := d.Write(ctx, p.Start+offset-r.start, r.buffer[p.skip:][:p.End-p.Start]); err != nil {
			return err
		}
	}
	return nil
}

// Rewrite gives the draft other extents for the same bytes. It takes them even with an error.
func (d *Draft) Rewrite(successor func(extents *tree.Map) (*tree.Map, error)) (err error) {
	d.extents, err = successor(d.extents)
	d.lastExtents.Store(d.extents.Clone())
	return err
}
