package reuse

import (
	"bytes"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// Both limits hold for every extent that a save makes, however the old file was laid
// out, so no number of saves makes a file worse. An extent that meets them goes on doing so.
const (
	// minExtent is the least length of an extent, old or new, that does not end the file.
	minExtent = 32 << 10
	// maxWaste is how many times an extent's length its block may have. It bounds
	// what a reader fetches, and what a cleaning has to keep.
	maxWaste = 4
)

// maxOpened bounds the blocks that are opened in the search for one extent.
const maxOpened = 24

// An alignment lays an old content beside the file that is being written.
type alignment struct {
	file    records.ID
	payload []byte
	old     *content.Draft
	shift   int64 // from an old offset to the new one
}

// A reader compares new bytes with the blocks on this device.
type reader struct {
	store  *content.Store
	epoch  uint32
	opened int

	ref   blocks.Ref
	block []byte // that of ref, or nil
}

// begin starts a search, among the blocks of one key epoch.
func (r *reader) begin(epoch uint32) { r.epoch, r.opened = epoch, 0 }

func (r *reader) forget() { r.ref, r.block = blocks.Ref{}, nil }

// extent returns the old extent that lies beside an offset, moved there and cut to s, and its bytes.
func (r *reader) extent(a *alignment, s span, offset int64) (content.Extent, []byte) {
	if offset < a.shift || offset-content.MaxSize >= a.shift {
		return content.Extent{}, nil
	}
	e, ok := a.old.LocalExtent(offset - a.shift)
	if !ok || e.Block.Epoch != r.epoch {
		return e, nil
	}
	if e.Block != r.ref {
		if r.opened++; r.opened > maxOpened {
			return e, nil
		}
		block, err := r.store.Blocks.Cached(blocks.Data, e.Block)
		if err != nil {
			return e, nil
		}
		r.ref, r.block = e.Block, block
	}
	e = e.Part(s.offset, s.offset+int64(len(s.data)), a.shift)
	return e, e.In(r.block)
}

// firstExtent returns the first extent worth having in the run of equal bytes around an offset.
// It starts with s, or leaves at least minExtent before it.
func (r *reader) firstExtent(a *alignment, s span, around int64) (content.Extent, bool) {
	end := s.offset + int64(len(s.data))
	for at := r.runStart(a, s, around); at < end; {
		e, old := r.extent(a, s, at)
		if old == nil {
			break
		}
		from, to := at, at+commonPrefix(old[at-e.Start:], s.data[at-s.offset:e.End-s.offset])
		if from > s.offset {
			from = max(from, s.offset+minExtent)
		}
		if n := to - from; n*maxWaste >= int64(len(r.block)) && (n >= minExtent || s.last && to == end) {
			return e.Part(from, to, 0), true
		}
		if at = to; to < e.End {
			break
		}
	}
	return content.Extent{}, false
}

// runStart returns from where on, up to an offset, the bytes are equal.
func (r *reader) runStart(a *alignment, s span, at int64) int64 {
	for at > s.offset {
		e, old := r.extent(a, s, at-1)
		if old == nil {
			break
		}
		if at -= commonSuffix(old[:at-e.Start], s.data[e.Start-s.offset:at-s.offset]); at > e.Start {
			break
		}
	}
	return at
}

// compareStep is how many bytes are compared at once.
const compareStep = 512

// commonPrefix takes slices of one length, as does commonSuffix.
func commonPrefix(a, b []byte) int64 {
	n := 0
	for n+compareStep <= len(a) && bytes.Equal(a[n:n+compareStep], b[n:n+compareStep]) {
		n += compareStep
	}
	for n < len(a) && a[n] == b[n] {
		n++
	}
	return int64(n)
}

func commonSuffix(a, b []byte) int64 {
	n := len(a)
	for n >= compareStep && bytes.Equal(a[n-compareStep:n], b[n-compareStep:n]) {
		n -= compareStep
	}
	for n > 0 && a[n-1] == b[n-1] {
		n--
	}
	return int64(len(a) - n)
}
