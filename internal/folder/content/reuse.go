package content

import (
	"context"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Reuser finds bytes that a draft is about to store in blocks that exist already.
type Reuser interface {
	// First returns the extent, not empty, for the first bytes of data, which lies at offset
	// and with last ends the file. If it names no block, those bytes are to be stored.
	// If it names one, cleaning must spare that until a content has it.
	First(offset int64, data []byte, last bool) Extent
}

// LocalExtent returns the extent with the byte at offset, if there is one and it can be found on this device.
func (d *Draft) LocalExtent(offset int64) (e Extent, ok bool) {
	err := d.extents.Each(d.store.Forest.Local(), extentKey(offset+1), nil, func(entry tree.Entry) (_ bool, err error) {
		e, err = DecodeExtent(entry)
		return false, err
	})
	return e, err == nil && e.Start <= offset && offset < e.End
}

// Part returns the part of e inside [from, to), moved by shift.
func (e Extent) Part(from, to, shift int64) Extent {
	e.Start, e.End = e.Start+shift, e.End+shift
	return e.within(from, to)
}

// In returns the extent's bytes, or nil if the block is too short for them.
func (e Extent) In(block []byte) []byte {
	if e.skip+e.End-e.Start > int64(len(block)) {
		return nil
	}
	return block[e.skip:][:e.End-e.Start]
}

// putFirst makes an extent of the first bytes of data, and returns how many those are.
func (d *Draft) putFirst(ctx context.Context, offset int64, data []byte, last bool) (int, error) {
	e := Extent{Start: offset, End: offset + int64(len(data))}
	if d.Reuser != nil {
		e = d.Reuser.First(offset, data, last)
	}
	n := int(e.End - e.Start)
	if e.Block == (blocks.Ref{}) {
		return n, d.put(ctx, data[:n], []Extent{e})
	}
	err := d.place(ctx, e)
	d.lastExtents.Store(d.extents.Clone())
	return n, err
}

// flushFirst takes the first bytes out of a buffer that has one piece.
func (d *Draft) flushFirst(ctx context.Context, last bool) error {
	p := d.pieces[0]
	data := p.In(d.buffer)
	n, err := d.putFirst(ctx, p.Start, data, last)
	if err != nil {
		return err
	}
	d.buffer, d.pieces[0] = append(d.buffer[:0], data[n:]...), Extent{Start: p.Start + int64(n), End: p.End}
	if len(d.buffer) == 0 {
		d.pieces = d.pieces[:0]
	}
	return nil
}
