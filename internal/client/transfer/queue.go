package transfer

import (
	"cmp"
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
)

// A class says how urgent a fetch is. Lower ones go first.
type class int

const (
	awaited   class = iota // by a program, right now
	readAhead              // what a program is likely to read next
	ordered                // in bulk, by a command or a merge
	unasked                // in the background
)

// A fetch is one block, from when it is wanted until it has come.
type fetch struct {
	blocks.Want
	class  class
	number int // in the order of their wanting
	// until ends the fetch if it has not been sent by then. It is nil if nothing does.
	until context.Context
	// needed says that it goes on while transfers are paused.
	needed bool
	// opens says that the block is data that is about to be read. It is opened as it
	// arrives, and sealed stays nil.
	opens   bool
	flight  flight
	retried bool

	done   chan struct{}
	sealed []byte
	err    error
}

// structural fetches are small, and names or merges wait for them. So they take the
// operations' connection, where no file's content is in their way.
func (f *fetch) structural() bool { return f.Kind != blocks.Data && f.class != unasked }

// A queue has all fetches, and puts in order those that have yet to be sent. Its owner locks it.
type queue struct {
	all     map[blocks.Name]*fetch
	waiting []*fetch
	wanted  int
}

// add returns the fetch for a block, which is at least as urgent and as lasting as want.
func (q *queue) add(want fetch) *fetch {
	f := q.all[want.Ref.Name]
	if f == nil {
		if q.all == nil {
			q.all = map[blocks.Name]*fetch{}
		}
		f, q.wanted = &want, q.wanted+1
		f.number, f.done = q.wanted, make(chan struct{})
		q.all[f.Ref.Name], q.waiting = f, append(q.waiting, f)
	}
	if f.class, f.needed = min(f.class, want.class), f.needed || want.needed; f.until != want.until {
		f.until = nil
	}
	return f
}

func (q *queue) count(c class) (n int) {
	for _, f := range q.all {
		if f.class == c {
			n++
		}
	}
	return n
}

// take removes the waiting fetches that pick agrees to. It offers the most urgent first.
func (q *queue) take(pick func(*fetch) bool) (taken []*fetch) {
	slices.SortFunc(q.waiting, func(a, b *fetch) int { return cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.number, b.number)) })
	left := q.waiting[:0]
	for _, f := range q.waiting {
		if pick(f) {
			taken = append(taken, f)
		} else {
			left = append(left, f)
		}
	}
	clear(q.waiting[len(left):])
	q.waiting = left
	return taken
}

// end tells all who wait for a fetch that has been taken.
func (q *queue) end(f *fetch, sealed []byte, err error) {
	f.sealed, f.err = sealed, err
	delete(q.all, f.Ref.Name)
	close(f.done)
}

// drop ends the waiting fetches that pick agrees to.
func (q *queue) drop(why error, pick func(*fetch) bool) {
	for _, f := range q.take(pick) {
		q.end(f, nil, why)
	}
}
