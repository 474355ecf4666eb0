package prefetch

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// A program that reads a whole tree would wait a round trip for each file. So
// once two files in a row had to be fetched, a Prefetcher fetches their neighbours:
// the same directory, then those below, then the one above. It spends a credit
// that only reading earns, and so stops soon after the program does.
const (
	missCredit = 4 << 20  // earned by a file that had to be fetched
	hitCredit  = 4        // times the cost of one that was there
	minCost    = 16 << 10 // of looking at any entry
	maxCost    = 1 << 20  // the rest of a larger file is left to read-ahead

	batchSize = 48 // blocks, with two batches under way
	memory    = 5 * time.Second
	maxDirs   = 1 << 16
)

// A start is a program's read at the start of a file, or of several that were all there.
type start struct {
	id     records.ID
	cost   int64
	cached bool
}

// A Prefetcher fetches the neighbours of files that are being read. It is safe for concurrent use.
type Prefetcher struct {
	source  blocks.Source
	present func(context.Context) records.View
	now     func() time.Time
	reach   Reach
	starts  chan start

	mu sync.Mutex
	// hits is the cost of reads that Run has not heard of. Waking it for each would cost more than the read.
	hits int64
	told time.Time
}

// New returns a Prefetcher for the folder that present shows.
func New(source blocks.Source, present func(context.Context) records.View, now func() time.Time, reach Reach) *Prefetcher {
	return &Prefetcher{source: source, present: present, now: now, reach: reach, starts: make(chan start, 256)}
}

// Started notes that a program reads the first block of a file, unless Run is too busy to listen.
func (p *Prefetcher) Started(id records.ID, first blocks.Ref, size int64) {
	read := start{id: id, cached: p.source.Has(first)}
	if read.cached {
		if read.cost = p.addHit(cost(size)); read.cost == 0 {
			return
		}
	}
	select {
	case p.starts <- read:
	default:
	}
}

// addHit returns the cost of the hits so far, once they are worth telling.
func (p *Prefetcher) addHit(cost int64) (all int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	if p.hits += cost; hitCredit*p.hits >= maxCost || now.Sub(p.told) > memory/4 {
		all, p.hits, p.told = p.hits, 0, now
	}
	return all
}

// Run fetches files that are likely to be read next, until ctx ends.
func (p *Prefetcher) Run(ctx context.Context) {
	for s := new(search); ctx.Err() == nil; {
		if len(p.starts) == 0 && s.busy() {
			s.step(ctx, p.present(ctx), p.source)
			continue
		}
		select {
		case <-ctx.Done():
		case read := <-p.starts:
			if s.hear(read, p.now(), 2*p.reach.Bytes()) {
				s.begin(p.present(ctx), read.id)
			}
		}
	}
}

// A search is how far the neighbours have been fetched, and how much further they may be.
type search struct {
	heard  time.Time
	misses int
	credit int64

	top     records.ID                    // the directory above which it has not been
	pending []records.ID                  // a stack of directories
	reached map[records.ID]records.Cookie // how far each has been listed
	awaited []blocks.Want                 // the batch before the latest
}

// listed is beyond every name's cookie.
const listed records.Cookie = 1 << 63

// busy waits for enough credit to make a batch worth its while.
func (s *search) busy() bool { return s.credit >= maxCost && len(s.pending) > 0 }

// hear earns credit, and reports whether to go on beside the file that was read.
func (s *search) hear(read start, now time.Time, maxCredit int64) bool {
	if now.Sub(s.heard) > memory || len(s.reached)+len(s.pending) > maxDirs {
		*s = search{}
	}
	if !read.cached {
		s.misses, s.heard = s.misses+1, now
	}
	if s.misses < 2 {
		return false
	}
	earned := int64(missCredit)
	if read.cached {
		earned = hitCredit * read.cost
	}
	s.heard, s.credit = now, min(s.credit+earned, maxCredit)
	return !read.cached
}

func (s *search) begin(now records.View, beside records.ID) {
	if s.reached == nil {
		s.reached = map[records.ID]records.Cookie{}
	}
	if n, err := now.Node(beside); err == nil && len(n.Places) > 0 {
		s.top = n.Places[0].Parent
		s.pending = append(s.pending, s.top)
	}
}

func cost(size int64) int64 { return min(max(size, minCost), maxCost) }

// step asks for one batch of blocks, and waits for the one before it. After an
// error it gives up: the program's own read will report that.
func (s *search) step(ctx context.Context, now records.View, source blocks.Source) {
	batch, err := []blocks.Want(nil), error(nil)
	for err == nil && s.credit > 0 && len(s.pending) > 0 && len(batch) < batchSize {
		if batch, err = s.list(now, batch); err == nil && len(s.pending) == 0 && s.top != records.RootID {
			var above records.Placed
			above, err = now.Place(records.Link{Node: s.top})
			s.top, s.credit = above.Parent, s.credit-minCost
			s.pending = append(s.pending, s.top)
		}
	}
	source.Prefetch(ctx, batch)
	if len(s.awaited) > 0 && err == nil {
		_, err = source.Read(ctx, s.awaited[len(s.awaited)-1].Ref, 0, nil)
	}
	if s.awaited = batch; err != nil {
		*s = search{}
	}
}

// list goes on with the topmost pending directory, and adds its files' blocks to batch.
func (s *search) list(now records.View, batch []blocks.Want) ([]blocks.Want, error) {
	at := len(s.pending) - 1
	dir, next, failure := s.pending[at], listed, error(nil)
	var below []records.ID
	err := now.Children(dir, s.reached[dir], func(name string, o records.Occupant) bool {
		if s.credit <= 0 || len(batch) >= batchSize {
			next = records.CookieOf(name)
			return false
		}
		var size int64
		switch o.Kind {
		case records.Directory:
			below = append(below, o.Node)
		case records.Regular:
			batch, size, failure = firstBlocks(now, o.Node, batch)
		default:
		}
		s.credit -= cost(size)
		return failure == nil
	})
	// Directories that were made together are mostly read in that order too.
	slices.SortFunc(below, func(a, b records.ID) int { return slices.Compare(b[:], a[:]) })
	s.pending, s.reached[dir] = append(s.pending[:at], below...), next
	if next != listed {
		s.pending = append(s.pending, dir)
	}
	return batch, cmp.Or(err, failure)
}

// firstBlocks appends those of a file whose record lists them, and returns their size.
func firstBlocks(v records.View, id records.ID, wants []blocks.Want) (_ []blocks.Want, size int64, err error) {
	r, err := v.Content(id)
	if err != nil {
		return wants, 0, err
	}
	c, err := content.Decode(r.Payload)
	for _, entry := range c.Listed {
		if e, err := content.DecodeExtent(entry); err == nil && e.Start < maxCost {
			wants, size = append(wants, e.Want()), size+e.End-e.Start
		}
	}
	return wants, size, err
}
