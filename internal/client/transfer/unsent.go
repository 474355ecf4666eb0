package transfer

import (
	"errors"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Unsent finds the blocks that had yet to go up at one moment.
//
// A block is written after all that it names. So a walk need not go below one that lies
// before the first unsent position, or that is not from this device.
type Unsent struct {
	outbox *blocks.Log
	// Uploaded is the rest of the outbox.
	Uploaded blocks.Spans
}

// Unsent looks at the present.
func (u *Uploader) Unsent() Unsent { return Unsent{u.Store.Outbox, u.Uploaded()} }

// Has reports whether a block is unsent.
func (u Unsent) Has(name blocks.Name) bool {
	span, err := u.outbox.Find(name)
	return err == nil && !u.Uploaded.Covers(span)
}

// Recent reports whether a block lies at or after the first unsent position.
func (u Unsent) Recent(name blocks.Name) bool {
	span, err := u.outbox.Find(name)
	return err == nil && span.From >= u.Uploaded.Prefix()
}

// Reached returns the unsent blocks that a walk visits, and whether it visits any that is not Recent.
// It needs no network. After an error, assume that the walk needs them all.
func (u Unsent) Reached(forest *tree.Forest, walk func(records.Reach) error) (_ blocks.Spans, older bool, failure error) {
	var found []blocks.Span
	err := walk(records.Reach{Loader: forest.Local(), Enter: records.Once(), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		span, err := u.outbox.Find(ref.Name)
		if err != nil && !errors.Is(err, blocks.ErrNotFound) {
			failure = err
		}
		if err != nil || span.From < u.Uploaded.Prefix() {
			older = true
			return false
		}
		found = append(found, span)
		return true
	}})
	return blocks.SpansOf(found...).Minus(u.Uploaded), older, errors.Join(err, failure)
}
