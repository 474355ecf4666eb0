package volume

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
)

// A program that reads a whole tree would wait a round trip for each file. So
// once two files in a row had to be fetched, a scout fetches their neighbours:
// the same directory, then those below, then the one above. It spends a credit
// that only reading earns, and so stops soon after the program does.
const (
	missCredit = 4 << 20 // earned by a file that had to be fetched
	hitCredit  = 4       // times the cost of one that was there
	maxCredit  = 32 << 20
	minCost    = 16 << 10 // of looking at any entry
	maxCost    = 1 << 20  // the rest of a larger file is left to read-ahead

	scoutBatch   = 48 // blocks, with two batches under way
	scoutMemory  = 5 * time.Second
	maxScoutDirs = 1 << 16
)

// A start is a program's read at the start of a file, or of several that were all there.
type start struct {
	id     nodeID
	cost   int64
	cached bool
}

// hits are reads that the scout has not heard of. Waking it for each would cost
// more than the read.
type hits struct {
	cost int64
	told time.Time
}

// noteStart tells the scout of a read, unless that is too busy to listen.
func (v *Volume) noteStart(ctx context.Context, id nodeID, d *draft) {
	first, err := d.overlapping(ctx, 0, 1, 1)
	if err != nil || len(first) == 0 {
		return
	}
	read := start{id: id, cached: d.source.Has(first[0].block)}
	if read.cached {
		if read.cost = v.addHit(cost(d.size)); read.cost == 0 {
			return
		}
	}
	select {
	case v.starts <- read:
	default:
	}
}

// addHit returns the cost of the hits so far, once they are worth telling.
func (v *Volume) addHit(cost int64) (all int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	now := v.cfg.Now()
	if v.hits.cost += cost; hitCredit*v.hits.cost >= maxCost || now.Sub(v.hits.told) > scoutMemory/4 {
		all, v.hits = v.hits.cost, hits{told: now}
	}
	return all
}

type scout struct {
	volume *Volume
	heard  time.Time
	misses int
	credit int64

	top     nodeID            // the directory above which it has not been
	pending []nodeID          // a stack of directories
	reached map[nodeID]Cookie // how far each has been listed
	awaited []blocks.Ref      // the batch before the latest
}

// listed is beyond every name's cookie.
const listed Cookie = 1 << 63

// Scout fetches files that are likely to be read next, until ctx ends.
func (v *Volume) Scout(ctx context.Context) {
	s := &scout{volume: v}
	for ctx.Err() == nil {
		if len(v.starts) == 0 && s.busy() {
			s.step(ctx)
			continue
		}
		select {
		case <-ctx.Done():
		case read := <-v.starts:
			s.hear(ctx, read)
		}
	}
}

// busy waits for enough credit to make a batch worth its while.
func (s *scout) busy() bool { return s.credit >= maxCost && len(s.pending) > 0 }

func (s *scout) hear(ctx context.Context, read start) {
	now := s.volume.cfg.Now()
	if now.Sub(s.heard) > scoutMemory || len(s.reached)+len(s.pending) > maxScoutDirs {
		*s = scout{volume: s.volume}
	}
	if read.cached && s.misses < 2 {
		return
	}
	if s.heard = now; read.cached {
		s.credit = min(s.credit+hitCredit*read.cost, maxCredit)
		return
	}
	if s.misses++; s.misses < 2 {
		return
	}
	if s.credit = min(s.credit+missCredit, maxCredit); s.reached == nil {
		s.reached = map[nodeID]Cookie{}
	}
	if n, err := s.volume.snapshot(ctx).node(read.id); err == nil && len(n.places) > 0 {
		s.top = n.places[0].parent
		s.pending = append(s.pending, s.top)
	}
}

func cost(size int64) int64 { return min(max(size, minCost), maxCost) }

// step asks for one batch of blocks, and waits for the one before it. After an
// error it gives up: the program's own read will report that.
func (s *scout) step(ctx context.Context) {
	now, batch, err := s.volume.snapshot(ctx), []blocks.Ref(nil), error(nil)
	for err == nil && s.credit > 0 && len(s.pending) > 0 && len(batch) < scoutBatch {
		if batch, err = s.list(now, batch); err == nil && len(s.pending) == 0 && s.top != rootID {
			var above placed
			above, err = now.place(link{node: s.top})
			s.top, s.credit = above.parent, s.credit-minCost
			s.pending = append(s.pending, s.top)
		}
	}
	source := s.volume.cfg.Blocks
	source.Prefetch(blocks.Data, batch)
	if len(s.awaited) > 0 && err == nil {
		_, err = source.Read(ctx, s.awaited[len(s.awaited)-1], 0, nil)
	}
	if s.awaited = batch; err != nil {
		*s = scout{volume: s.volume}
	}
}

// list goes on with the topmost pending directory, and adds its files' blocks to batch.
func (s *scout) list(now view, batch []blocks.Ref) ([]blocks.Ref, error) {
	at := len(s.pending) - 1
	dir, next, failure := s.pending[at], listed, error(nil)
	var below []nodeID
	err := now.children(dir, s.reached[dir], func(name string, o occupant) bool {
		if s.credit <= 0 || len(batch) >= scoutBatch {
			next = cookieOf(name)
			return false
		}
		var size int64
		switch o.kind {
		case Directory:
			below = append(below, o.node)
		case Regular:
			batch, size, failure = now.firstBlocks(o.node, batch)
		default:
		}
		s.credit -= cost(size)
		return failure == nil
	})
	// Directories that were made together are mostly read in that order too.
	slices.SortFunc(below, func(a, b nodeID) int { return slices.Compare(b[:], a[:]) })
	s.pending, s.reached[dir] = append(s.pending[:at], below...), next
	if next != listed {
		s.pending = append(s.pending, dir)
	}
	return batch, cmp.Or(err, failure)
}

// firstBlocks appends those of a file whose record lists them, and returns their size.
func (v view) firstBlocks(id nodeID, refs []blocks.Ref) (_ []blocks.Ref, size int64, err error) {
	r, err := v.record(id.key(tagContent))
	if err != nil {
		return refs, 0, err
	}
	c, err := decodeContent(r.payload)
	for _, entry := range c.listed {
		if e, err := decodeExtent(entry); err == nil && e.start < maxCost {
			refs, size = append(refs, e.block), size+e.end-e.start
		}
	}
	return refs, size, err
}
