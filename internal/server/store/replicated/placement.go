package replicated

import (
	"cmp"
	"iter"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/replicas"
)

// Segments below this size are merged, as each costs every node a record.
const smallSegment = 256 << 10

// The largest block must fit in a segment.
const _ = uint(replicas.MaxObject - blocks.MaxSize)

// pack cuts items, in their order, into groups that each fit in a segment.
func pack[T any](items []T, size func(T) int) (groups [][]T) {
	for len(items) > 0 {
		n := 1
		for total := size(items[0]); n < len(items) && total+size(items[n]) <= replicas.MaxObject; n++ {
			total += size(items[n])
		}
		groups, items = append(groups, items[:n]), items[n:]
	}
	return groups
}

// A victim is a segment to be rewritten, with its live blocks.
type victim struct {
	object
	live   int
	places []place
}

// chooseVictims returns the segments of which more than a tenth is dead, and the small
// ones. The emptiest come first, so that a full disk gains space before it is asked for any.
func chooseVictims(segments []object, places iter.Seq[place]) (victims []*victim) {
	live, chosen := map[uint64]int{}, map[uint64]*victim{}
	for p := range places {
		live[p.segment] += int(p.size)
	}
	wasteful := func(o object) bool { return live[o.Number]*10 < o.Ref.Size()*9 }
	for _, o := range segments {
		if wasteful(o) || o.Ref.Size() < smallSegment {
			chosen[o.Number] = &victim{object: o, live: live[o.Number]}
			victims = append(victims, chosen[o.Number])
		}
	}
	if len(victims) == 1 && !wasteful(victims[0].object) {
		return nil
	}
	for p := range places {
		if s := chosen[p.segment]; s != nil {
			s.places = append(s.places, p)
		}
	}
	slices.SortFunc(victims, func(a, b *victim) int { return cmp.Compare(a.live, b.live) })
	return victims
}

// A stretch is an unbroken range of live blocks in a segment.
type stretch struct {
	start, end uint32
	places     []place
}

func stretches(places []place) (all []stretch) {
	for _, p := range slices.SortedFunc(slices.Values(places), func(a, b place) int { return cmp.Compare(a.offset, b.offset) }) {
		if len(all) == 0 || all[len(all)-1].end < p.offset {
			all = append(all, stretch{start: p.offset})
		}
		last := &all[len(all)-1]
		last.end, last.places = max(last.end, p.offset+p.size), append(last.places, p)
	}
	return all
}
