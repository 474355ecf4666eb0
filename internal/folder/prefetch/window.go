// Package prefetch guesses which blocks programs will read next: those further on in
// a file, and those of its neighbours.
package prefetch

import "github.com/faustfs/faustfs/internal/folder/content"

// maxReadAhead bounds how far a sequential reader's blocks are fetched ahead.
// The kernel's own read-ahead is far too short to hide a round trip.
const maxReadAhead = 16 << 20

// A Window follows the reads of one open file.
type Window struct {
	end int64 // where a sequential read would go on
	run int64 // how long it has been sequential
}

// Read returns the range that is now worth fetching. The window grows with
// the sequential run, and the kernel's reads may come slightly out of order.
func (w *Window) Read(offset, length int64) (from, to int64) {
	window := func() int64 { return min(8*w.run, maxReadAhead) }
	if slack := 4 * max(content.BlockSize, length); offset < w.end-slack || offset > w.end+slack {
		w.end, w.run = offset, 0
	}
	from = w.end + window()
	counted := length
	if w.run == 0 {
		if from = offset; offset > 0 { // may be a jump, around which the kernel reads much of a mapped file
			counted = min(length, content.BlockSize/2)
		}
	}
	w.end, w.run = max(w.end, offset+length), w.run+counted
	return from, w.end + window()
}
