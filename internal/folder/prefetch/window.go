// Package prefetch guesses which blocks programs will read next: those further on in
// a file, and those of its neighbours.
package prefetch

import (
	"context"

	"github.com/faustfs/faustfs/internal/folder/content"
)

// maxReadAhead bounds how far a sequential reader's blocks are fetched ahead.
// The kernel's own read-ahead is far too short to hide a round trip.
const maxReadAhead = 16 << 20

// A Reach returns how far it pays to read ahead on the present link. It may be nil.
type Reach func() int64

// Bytes returns how far to read ahead at most.
func (r Reach) Bytes() int64 {
	if r == nil {
		return maxReadAhead
	}
	return min(max(r(), 1<<20), maxReadAhead)
}

// A Window follows the reads of one open file.
type Window struct {
	end   int64 // where a sequential read would go on
	run   int64 // how long it has been sequential
	asked int64 // up to where it has had blocks fetched
	until context.Context
	stop  context.CancelFunc
}

// A Range is worth fetching, until its reader has gone.
type Range struct {
	From, To int64
	Until    context.Context
}

// Read returns the range that is now worth fetching. The window grows with
// the sequential run, and the kernel's reads may come slightly out of order.
func (w *Window) Read(offset, length, reach int64) Range {
	counted := length
	if slack := 4 * max(content.BlockSize, length); w.until == nil || offset < w.end-slack || offset > w.end+slack {
		w.End()
		*w = Window{end: offset, asked: offset}
		w.until, w.stop = context.WithCancel(context.Background())
		if offset > 0 { // may be a jump, around which the kernel reads much of a mapped file
			counted = min(length, content.BlockSize/2)
		}
	}
	from := w.asked
	w.end, w.run = max(w.end, offset+length), w.run+counted
	w.asked = max(from, w.end+min(8*w.run, reach))
	return Range{from, w.asked, w.until}
}

// End says that the reader has gone.
func (w *Window) End() {
	if w.until != nil {
		w.stop()
		w.until = nil
	}
}
