package records

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wait"
)

// An Author is the device that changes a WorkingCopy.
type Author struct {
	Actor roster.Actor
	Skip  uint64 // how many node ids to leave out before the first
	Now   func() time.Time
	// Stamp, if set, returns the stamp for a change at a time, in Unix nanoseconds, and how much
	// later it must be than one that it replaces.
	Stamp      func(at int64) (stamp, step int64)
	MemberName func(roster.Actor) string // for conflict names
	Defaults   Meta                      // of the root, until a member changes them
}

// A WorkingCopy is a base snapshot with the open batch on top, and the journal
// of what no checkpoint holds yet. It is safe for concurrent use.
type WorkingCopy struct {
	// Changed is sent after this device has changed the folder.
	Changed wait.Nudge
	forest  *tree.Forest
	saving  sync.Mutex // taken first

	mu      sync.Mutex
	author  Author
	base    Snapshot
	state   *tree.Map
	nodes   uint64 // how many ids this device has given out
	journal []tree.Entry
	rebased bool // the stored journal belongs to an earlier base
}

// A Checkpoint is one step in the durable state of a WorkingCopy.
type Checkpoint struct {
	// Base is set in a whole checkpoint, which makes all earlier ones needless.
	Base  *Snapshot `cbor:"1,keyasint,omitempty"`
	Nodes uint64    `cbor:"2,keyasint"`
	Edits []byte    `cbor:"3,keyasint"`
}

// Resume starts from checkpoints: the last that was whole, and those after it. With none, the folder is empty.
func Resume(f *tree.Forest, a Author, checkpoints []Checkpoint) (*WorkingCopy, error) {
	w := &WorkingCopy{forest: f, author: a, state: tree.NewMap(tree.Ref{})}
	for _, c := range checkpoints {
		if w.nodes = c.Nodes; c.Base != nil {
			w.base, w.state = *c.Base, tree.NewMap(c.Base.Root)
		}
		r := codec.NewReader(c.Edits)
		for r.More() {
			key, data := r.Bytes(), r.Bytes()
			if len(data) == 0 {
				data = nil
			}
			w.state.Set(key, data)
		}
		if err := r.Close(); err != nil {
			return nil, fmt.Errorf("the journal holds a %w", err)
		}
	}
	return w, nil
}

// Save gives store what has changed since it last succeeded, if anything has.
func (w *WorkingCopy) Save(store func(Checkpoint) error) error {
	return w.Saving(func(take func() Checkpoint) (err error) {
		if c := take(); c.Base != nil || len(c.Edits) > 0 {
			err = store(c)
		}
		if err != nil {
			w.mu.Lock()
			w.rebased = true // the next checkpoint stands in for this one too
			w.mu.Unlock()
		}
		return err
	})
}

// Saving runs save while no other can. take empties the journal into a checkpoint.
func (w *WorkingCopy) Saving(save func(take func() Checkpoint) error) error {
	w.saving.Lock()
	defer w.saving.Unlock()
	return save(func() Checkpoint {
		w.mu.Lock()
		c, edits := Checkpoint{Nodes: w.nodes}, w.journal
		if w.rebased {
			c.Base, edits = new(w.base), w.state.Edits()
		}
		w.journal, w.rebased = nil, false
		w.mu.Unlock()
		for _, e := range edits {
			c.Edits = codec.AppendBytes(codec.AppendBytes(c.Edits, e.Key), e.Value)
		}
		return c
	})
}

// Base returns the snapshot beneath the open batch, and the number of records in that batch.
func (w *WorkingCopy) Base() (Snapshot, int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.base, w.state.Edited()
}

// IDs returns how many ids have been given out, and how many are to be left out before the next.
func (w *WorkingCopy) IDs() (used, skip uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.nodes, w.author.Skip
}

// Present returns a view of the present that stays as it is, and may fetch.
func (w *WorkingCopy) Present(ctx context.Context) View {
	w.mu.Lock()
	defer w.mu.Unlock()
	return View{w.state.Clone(), w.forest.Fetching(ctx)}
}

// Run adds the edits of op to the open batch, or takes them back if it fails. op runs under the
// lock, so it gets a *tree.Missing for what only the server has.
func (w *WorkingCopy) Run(op func(*Txn) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	tx := &Txn{View: View{w.state, w.forest.Local()}, now: Stamp{w.author.Now().UnixNano(), w.author.Actor}, copy: w}
	err := op(tx)
	if err != nil {
		for _, u := range slices.Backward(tx.undo) {
			tx.Map.Revert(u)
		}
	} else if len(tx.Edits) > 0 {
		w.journal = append(w.journal, tx.Edits...)
		w.Changed.Send()
	}
	return err
}

// Base returns the snapshot beneath the open batch.
func (tx *Txn) Base() Snapshot { return tx.copy.base }

// SetBase moves the copy onto a new base, with the edits of state as the open batch.
// Like SetActor and ReserveIDs, it is not taken back.
func (tx *Txn) SetBase(base Snapshot, state *tree.Map) {
	w := tx.copy
	tx.Map, w.base, w.state, w.journal, w.rebased = state, base, state, nil, true
}

// SetActor names the actor of later transactions.
func (tx *Txn) SetActor(a roster.Actor) { tx.copy.author.Actor = a }

// ReserveIDs counts at least a number of ids as given out.
func (tx *Txn) ReserveIDs(used uint64) { tx.copy.nodes = max(tx.copy.nodes, used) }
