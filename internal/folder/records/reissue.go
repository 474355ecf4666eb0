package records

import (
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
)

func (c Clock) doubts(d dot) bool {
	last, listed := c[d.actor]
	return listed && d.batch > last
}

// adopt gives a record the open batch's dot in place of those in doubt.
func (c Clock) adopt(e tree.Entry) (_ tree.Entry, changed bool) {
	r, err := decodeRecord(e.Value)
	if tagOf(e.Key).derived() || err != nil || !slices.ContainsFunc(r.dots, c.doubts) {
		return e, false
	}
	r.dots = sortedDots(append(slices.DeleteFunc(r.dots, c.doubts), dot{}))
	return tree.Entry{Key: e.Key, Value: r.encode()}, true
}

// Adopt sets edits in a map, and makes their batches in doubt a part of the open one.
// c has, for each actor in doubt, the last batch that is not.
func (c Clock) Adopt(into *tree.Map, edits []tree.Entry) *tree.Map {
	for _, e := range edits {
		e, _ = c.adopt(e)
		into.Set(e.Key, e.Value)
	}
	return into
}

// Salvage returns theirs with all readable records of ours as edits, those in doubt as a part of the open batch.
func (c Clock) Salvage(l tree.Loader, ours, theirs tree.Ref) (*tree.Map, error) {
	readable := tree.NewMap(theirs)
	return readable, l.DiffReadable(ours, theirs, func(key, data, _ []byte) error {
		if !tagOf(key).derived() && checkRecord(key, data) == nil {
			c.Adopt(readable, []tree.Entry{{Key: key, Value: data}})
		}
		return nil
	})
}

// Reissue returns base without the batches in doubt, and with one of actor in their
// place. That comes after all that actor has used, as others may have seen those.
func (c Clock) Reissue(l tree.Loader, base Snapshot, actor roster.Actor, used Batch) (next Snapshot, err error) {
	next.Clock = Clock{}.Join(base.Clock)
	for a, last := range c {
		if next.Clock[a] > last {
			next.Clock[a] = last
		}
	}
	if maps.Equal(next.Clock, base.Clock) && used <= base.Clock[actor] {
		return base, nil
	}
	maps.DeleteFunc(next.Clock, func(_ roster.Actor, batch Batch) bool { return batch == 0 })
	own := dot{actor, max(base.Clock[actor], used) + 1}
	next.Root, next.Clock[actor] = base.Root, own.batch
	var edits []tree.Entry
	flush := func() (err error) {
		next.Root, err = applyBatch(l, next.Root, edits, own)
		edits = nil
		return err
	}
	all := tree.Walker{Loader: l, Enter: func(blocks.Ref, bool) bool { return true }}
	all.Entry = func(e tree.Entry) error {
		if e, changed := c.adopt(e); changed {
			if edits = append(edits, e); len(edits) >= MaxOpenRecords {
				return flush()
			}
		}
		return nil
	}
	all.Unreadable = fault.UnlessDamaged // this device has the nodes with its own work
	if err := all.Walk(base.Root); err != nil {
		return next, err
	}
	err = flush()
	return next, err
}
