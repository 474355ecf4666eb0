package volume

import (
	"bytes"
	"cmp"
	"maps"
	"math"

	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
)

// A Batch numbers one member's sets of changes, from 1.
type Batch uint64

// A dot says which batch wrote a value. The zero dot marks the open batch: this
// device's latest changes, which get their number when they are folded.
type dot struct {
	actor roster.Actor
	batch Batch
}

func (d dot) compare(e dot) int {
	return cmp.Or(bytes.Compare(d.actor[:], e.actor[:]), cmp.Compare(d.batch, e.batch))
}

// A Clock says which batches a tree has seen. It is never changed once made.
type Clock map[roster.Actor]Batch

func (c Clock) saw(d dot) bool { return d.batch != 0 && d.batch <= c[d.actor] }

// Covers reports whether c has seen all that other has.
func (c Clock) Covers(other Clock) bool { return c.CoversUpTo(other, roster.Actor{}, math.MaxUint64) }

// CoversUpTo is Covers, but leaves out one actor's batches after last.
func (c Clock) CoversUpTo(other Clock, except roster.Actor, last Batch) bool {
	for actor, batch := range other {
		if actor == except {
			batch = min(batch, last)
		}
		if batch > c[actor] {
			return false
		}
	}
	return true
}

func (c Clock) join(other Clock) Clock {
	joined := make(Clock, len(c)+1)
	maps.Copy(joined, c)
	for actor, batch := range other {
		joined[actor] = max(joined[actor], batch)
	}
	return joined
}

// A Snapshot is the whole folder at one moment: what a head names.
type Snapshot struct {
	_     struct{} `cbor:",toarray"`
	Root  tree.Ref
	Clock Clock
}
