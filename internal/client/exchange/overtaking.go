package exchange

import (
	"cmp"
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/transfer"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// smallFile is the size up to which files keep their order, however many they are.
const smallFile = 256 << 10

// slowFiles returns the files that would hold a head up, given their unsent bytes and what goes up
// in a second. The smallest go first. wait is how much must go up before another could go.
func slowFiles(unsent map[records.ID]int64, second int64) (slow []records.ID, wait int64) {
	left := second
	for _, id := range slices.SortedFunc(maps.Keys(unsent), func(a, b records.ID) int { return cmp.Compare(unsent[a], unsent[b]) }) {
		if size := unsent[id]; size <= max(left, smallFile) {
			left -= size
		} else if slow = append(slow, id); len(slow) == 1 {
			wait = max(size-max(second, smallFile), 0)
		}
	}
	return slow, wait
}

// An overtaking lets one head go up before large files do.
type overtaking struct {
	unsent transfer.Unsent
	forest *tree.Forest
	// again is how much of the outbox must have gone up for a held file to follow, or 0 if none is held.
	again int64
}

func (o *overtaking) content(payload []byte) (unsent blocks.Spans, older bool, err error) {
	return o.unsent.Reached(o.forest, func(r records.Reach) error { return r.Holds(records.Holds{Contents: [][]byte{payload}}) })
}

// pick returns the files to hold back, given their new contents and what goes up in a second.
func (o *overtaking) pick(contents map[records.ID][]byte, unsent transfer.Unsent, second int64) []records.ID {
	o.unsent = unsent
	sizes := map[records.ID]int64{}
	for id, payload := range contents {
		spans, _, _ := o.content(payload) // the head meets the error again
		sizes[id] = spans.Size()
	}
	slow, wait := slowFiles(sizes, second)
	if len(slow) > 0 {
		o.again = o.unsent.Uploaded.Size() + max(wait, 1)
	}
	return slow
}

// all holds back every node that has edits.
func (o *overtaking) all(edits []tree.Entry, unsent transfer.Unsent) (nodes []records.ID) {
	o.unsent = unsent
	for _, e := range edits {
		nodes = append(nodes, records.ChangeAt(e.Key).Node)
	}
	return nodes
}

// holds returns what a head must say for cleaning to spare the held files. Their recent
// blocks are not settled, so it names only the contents that have others too.
func (o *overtaking) holds(folded volume.Folded) records.Holds {
	h := folded.Holds
	h.Settled, h.Contents = min(h.Settled, o.unsent.Uploaded.Prefix()), slices.Clone(h.Contents)
	for _, payload := range folded.Held {
		if _, older, err := o.content(payload); older || err != nil {
			h.Contents = append(h.Contents, payload)
		}
	}
	return h
}

// neededBy returns the unsent blocks that others need in order to merge a head and to clean
// beside it. Of what it merely holds, those are the nodes.
func neededBy(h history.Latest, unsent transfer.Unsent, forest *tree.Forest) (blocks.Spans, error) {
	needed, _, err := unsent.Reached(forest, func(r records.Reach) error {
		if err := cmp.Or(h.Frame(r), r.State(h.Snapshot.Root)); err != nil || h.Holds == nil {
			return err
		}
		r.Extent = func(content.Extent) {}
		return r.StoredHolds(*h.Holds)
	})
	return needed, err
}

// needless returns the unsent blocks that the device will never use again, once a fold is durable.
func needless(folded volume.Folded, unsent transfer.Unsent, forest *tree.Forest) blocks.Spans {
	used, _, err := unsent.Reached(forest, func(r records.Reach) error {
		return cmp.Or(r.State(folded.Snapshot.Root), r.Holds(folded.Holds), r.Holds(records.Holds{Contents: folded.Held}))
	})
	if err != nil {
		return nil
	}
	return blocks.Between(0, folded.Holds.Settled).Minus(unsent.Uploaded).Minus(used)
}
