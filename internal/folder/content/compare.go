package content

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// maxCompared bounds the bytes that are read to recognise an append. One rewrites
// at most MaxTail, so this leaves room for programs that save a small file whole.
const maxCompared = 4 * BlockSize

// IsAppend reports whether one encoded content starts with all bytes of an earlier one.
// It says no if they differ in more than maxCompared bytes of extents.
func (s *Store) IsAppend(ctx context.Context, before, after []byte) (bool, error) {
	earlier, decoding := s.OpenEncoded(before)
	d, err := s.OpenEncoded(after)
	if err = errors.Join(decoding, err); err != nil || d.size < earlier.size {
		return false, err
	}
	doubtful, few, err := d.unshared(ctx, earlier)
	if err != nil || !few {
		return false, err
	}
	for _, e := range doubtful {
		ours, theirs := make([]byte, e.End-e.Start), make([]byte, e.End-e.Start)
		if _, err := d.Read(ctx, e.Start, ours); err != nil {
			return false, err
		}
		if _, err := earlier.Read(ctx, e.Start, theirs); err != nil || !bytes.Equal(ours, theirs) {
			return false, err
		}
	}
	return true, nil
}

var errEnough = errors.New("no further extent matters")

// unshared returns the ranges of earlier in which the two may differ, if those are few.
func (d *Draft) unshared(ctx context.Context, earlier *Draft) (doubtful []Extent, few bool, err error) {
	const maxRanges = 256
	budget := int64(2 * maxCompared) // each side's extents count
	add := func(e Extent) error {
		if e = e.within(0, earlier.size); e.Start >= e.End {
			return errEnough
		}
		if doubtful, budget = append(doubtful, e), budget-(e.End-e.Start); budget < 0 || len(doubtful) > maxRanges {
			return errEnough
		}
		return nil
	}
	for _, inline := range slices.Concat(d.pieces, earlier.pieces) {
		_ = add(inline)
	}
	err = d.differingExtents(ctx, earlier, maxRanges+MaxListed+1, add)
	if errors.Is(err, errEnough) {
		err = nil
	}
	return doubtful, budget >= 0 && len(doubtful) <= maxRanges, err
}

// differingExtents visits the extents that only one of the two has, those within
// earlier first. Unless both have an index, it looks at the first limit of each.
func (d *Draft) differingExtents(ctx context.Context, earlier *Draft, limit int, visit func(Extent) error) error {
	if a, b := earlier.extents.Root(), d.extents.Root(); !a.Empty() && !b.Empty() {
		return d.store.Forest.Fetching(ctx).Diff(a, b, nil, func(key, inA, inB []byte) error {
			for _, value := range [...][]byte{inA, inB} {
				if value == nil {
					continue
				}
				e, err := DecodeExtent(tree.Entry{Key: key, Value: value})
				if err == nil {
					err = visit(e)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	var sides [2][]Extent
	for n, side := range [...]*Draft{earlier, d} {
		found, err := side.overlapping(ctx, 0, earlier.size, limit)
		if sides[n] = found; err != nil {
			return err
		}
	}
	for n, side := range sides {
		for _, e := range side {
			if slices.Contains(sides[1-n], e) {
				continue
			}
			if err := visit(e); err != nil {
				return err
			}
		}
	}
	return nil
}
