package volume

import (
	"cmp"
	"context"
	"slices"
	"syscall"
)

// Allocate is fallocate(2) on a file that is open for writing. Space cannot be
// reserved, so it only zeroes the range, or grows the file to its end, or both.
func (v *Volume) Allocate(ctx context.Context, ino Ino, offset, length int64, zero, grow bool) error {
	if offset < 0 || length < 0 || offset > MaxSize-length {
		return syscall.EFBIG
	}
	return v.edit(ino, zero, func(d *draft) (bool, error) {
		if zero {
			if err := d.punch(ctx, offset, offset+length); err != nil {
				return true, err
			}
		}
		grow = grow && offset+length > d.size
		if grow {
			d.size = offset + length
		}
		return zero || grow, nil
	})
}

func (v *Volume) draftOf(ino Ino) (*draft, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	f, err := v.opened(ino)
	if err != nil {
		return nil, err
	}
	return f.draft, nil
}

// Seek returns where the first hole, or the first data, is from offset on.
func (v *Volume) Seek(ctx context.Context, ino Ino, offset int64, hole bool) (int64, error) {
	d, err := v.draftOf(ino)
	if err != nil {
		return 0, err
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	if offset < 0 || offset >= d.size {
		return 0, syscall.ENXIO
	}
	for {
		next, found, err := d.dataFrom(ctx, offset)
		switch {
		case err != nil:
			return 0, err
		case !hole && !found:
			return 0, syscall.ENXIO
		case !hole:
			return max(offset, next.start), nil
		case !found || next.start > offset:
			return offset, nil
		}
		offset = next.end
	}
}

// dataFrom returns the first extent or piece that reaches past offset.
func (d *draft) dataFrom(ctx context.Context, offset int64) (extent, bool, error) {
	found, err := d.overlapping(ctx, offset, MaxSize, 1)
	for _, p := range d.pieces {
		if p.end > offset {
			found = append(found, p)
		}
	}
	if err != nil || len(found) == 0 {
		return extent{}, false, err
	}
	return slices.MinFunc(found, func(a, b extent) int { return cmp.Compare(a.start, b.start) }), true, nil
}

// Copy is copy_file_range(2) between two open files. The copy shares the
// original's blocks, so it reads and uploads none. It may stop short.
func (v *Volume) Copy(ctx context.Context, from Ino, fromOffset int64, to Ino, toOffset, length int64) (int64, error) {
	source, err := v.draftOf(from)
	if err != nil {
		return 0, err
	}
	if fromOffset < 0 || toOffset < 0 || length < 0 || max(fromOffset, toOffset) > MaxSize-length {
		return 0, syscall.EFBIG
	}
	defer v.copying(to)()
	s, err := source.share(ctx, fromOffset, fromOffset+length, func() { v.lend(from, to) })
	if err != nil || s.length == 0 {
		return 0, err
	}
	return s.length, v.edit(to, true, func(d *draft) (bool, error) {
		if err := d.punch(ctx, toOffset, toOffset+s.length); err != nil {
			return true, err
		}
		for _, e := range s.extents {
			e.start, e.end = e.start+toOffset-fromOffset, e.end+toOffset-fromOffset
			d.add(e)
		}
		d.size = max(d.size, toOffset+s.length)
		for _, p := range s.pieces {
			if _, err := d.write(ctx, p.start+toOffset-fromOffset, s.buffer[p.skip:][:p.end-p.start]); err != nil {
				return true, err
			}
		}
		return true, nil
	})
}

// A shared is a range of a draft, as it was at one moment.
type shared struct {
	length          int64
	extents, pieces []extent
	buffer          []byte
}

// share calls locked while the draft cannot change.
func (d *draft) share(ctx context.Context, from, to int64, locked func()) (s shared, err error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	locked()
	if to = min(to, d.size); to <= from {
		return s, nil
	}
	if s.extents, err = d.overlapping(ctx, from, to, maxDraftEdits); err != nil {
		return s, err
	}
	if len(s.extents) == maxDraftEdits {
		to = min(to, s.extents[maxDraftEdits-1].end)
	}
	for n, e := range s.extents {
		s.extents[n] = e.within(from, to)
	}
	for _, p := range d.pieces {
		if p = p.within(from, to); p.start < p.end {
			s.pieces = append(s.pieces, p)
		}
	}
	s.length, s.buffer = to-from, slices.Clone(d.buffer)
	return s, nil
}
