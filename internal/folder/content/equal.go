package content

import (
	"bytes"
	"cmp"
	"context"
	"errors"
)

// An Outcome is what a Comparison has found.
type Outcome byte

// The outcomes. They are stored.
const (
	Undecided Outcome = iota
	Equal
	Different
)

// A Comparison is how far two contents have been compared. The zero one is at their start.
type Comparison struct {
	_       struct{} `cbor:",toarray"`
	Outcome Outcome
	// At is where it goes on, or the start of the range in which they differ.
	At int64
}

// Glance compares two encoded contents as far as that takes no block.
func Glance(first, second []byte) Outcome {
	a, decoding := Decode(first)
	b, err := Decode(second)
	switch {
	case bytes.Equal(first, second):
		return Equal
	case decoding != nil || err != nil || a.Size != b.Size || !HasBlocks(first) && !HasBlocks(second):
		return Different
	}
	return Undecided
}

// Compare goes on from an offset in two encoded contents, for a number of extents at most.
// It reads neither holes nor blocks that they share. With an error too, it says how far it has got.
func (s *Store) Compare(ctx context.Context, first, second []byte, from int64, extents int) (Comparison, error) {
	c := Comparison{Outcome: Glance(first, second), At: from}
	if c.Outcome != Undecided {
		return c, nil
	}
	a, decoding := s.OpenEncoded(first)
	b, err := s.OpenEncoded(second)
	ctx, cancel := context.WithCancel(ctx) // ends the reading ahead
	defer cancel()
	r := comparer{drafts: [2]*Draft{a, b}}
	for err = errors.Join(decoding, err); err == nil && c.Outcome == Undecided && extents > 0; extents-- {
		c, err = r.step(ctx, c.At)
	}
	return c, err
}

// maxAhead bounds what a comparison asks for in advance.
const maxAhead = 16 * BlockSize

type comparer struct {
	drafts [2]*Draft
	data   [2][]byte
	run    int64 // bytes that have been read since any were skipped
}

func (r *comparer) step(ctx context.Context, at int64) (Comparison, error) {
	a, finding := r.drafts[0].nextExtent(ctx, at)
	b, err := r.drafts[1].nextExtent(ctx, at)
	if err = cmp.Or(finding, err, ctx.Err()); err != nil {
		return Comparison{At: at}, err
	}
	from, to := min(a.Start, b.Start), min(a.End, b.End)
	switch {
	case from >= r.drafts[0].size:
		return Comparison{Outcome: Equal, At: from}, nil
	case a.Start == b.Start && a.Block == b.Block && a.skip == b.skip:
		r.run = 0
		return Comparison{At: to}, nil
	}
	to = min(to, from+BlockSize)
	for _, d := range r.drafts { // most files that differ do so at once
		d.Prefetch(ctx, ctx, from, to+min(r.run, maxAhead))
	}
	for n, d := range r.drafts {
		r.data[n] = append(r.data[n][:0], make([]byte, to-from)...)
		if _, err := d.Read(ctx, from, r.data[n]); err != nil {
			return Comparison{At: from}, err
		}
	}
	if !bytes.Equal(r.data[0], r.data[1]) {
		return Comparison{Outcome: Different, At: from}, nil
	}
	r.run += to - from
	return Comparison{At: to}, nil
}

// nextExtent returns the first stored range from an offset on, or an empty one at the end. The draft is unchanged since Open.
func (d *Draft) nextExtent(ctx context.Context, at int64) (Extent, error) {
	found, err := d.overlapping(ctx, at, d.size, 1)
	for _, e := range append(found, d.pieces...) {
		if e = e.within(at, d.size); e.Start < e.End {
			return e, err
		}
	}
	return Extent{Start: d.size, End: d.size}, err
}
