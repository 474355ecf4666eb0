package volume

import (
	"fmt"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Checkpoint is one step in the durable state of a Volume.
type Checkpoint struct {
	// Base is set in a whole checkpoint, which makes all earlier ones needless.
	Base  *Snapshot `cbor:"1,keyasint,omitempty"`
	Nodes uint64    `cbor:"2,keyasint"`
	Edits []byte    `cbor:"3,keyasint"`
}

func (v *Volume) replay(c Checkpoint) error {
	if c.Base != nil {
		v.base, v.state = *c.Base, tree.NewMap(c.Base.Root)
	}
	v.nodes = c.Nodes
	r := codec.NewReader(c.Edits)
	for r.More() {
		key, data := r.Bytes(), r.Bytes()
		if len(data) == 0 {
			data = nil
		}
		v.state.Set(key, data)
	}
	if err := r.Close(); err != nil {
		return fmt.Errorf("the journal holds a %w", err)
	}
	return nil
}

// Save makes every finished operation durable on this device. It needs no
// network. Data in a file that is still open counts once it is sealed.
func (v *Volume) Save() error {
	v.saving.Lock()
	defer v.saving.Unlock()
	c := v.takeCheckpoint()
	if c.Base == nil && len(c.Edits) == 0 {
		return nil
	}
	err := v.cfg.Store(c)
	if err != nil {
		v.mu.Lock()
		v.rebased = true // the next checkpoint stands in for this one too
		v.mu.Unlock()
	}
	return err
}

func (v *Volume) takeCheckpoint() Checkpoint {
	c, edits := v.takeJournal()
	for _, e := range edits {
		c.Edits = codec.AppendBytes(codec.AppendBytes(c.Edits, e.Key), e.Value)
	}
	return c
}

func (v *Volume) takeJournal() (Checkpoint, []tree.Entry) {
	v.mu.Lock()
	defer v.mu.Unlock()
	c, edits := Checkpoint{Nodes: v.nodes}, v.journal
	if v.rebased {
		base := v.base
		c.Base, edits = &base, v.state.Edits()
	}
	v.journal, v.rebased = nil, false
	return c, edits
}

// setBase moves the volume onto a new base, with the given open batch.
func (v *Volume) setBase(base Snapshot, state *tree.Map) {
	v.base, v.state, v.journal, v.rebased = base, state, nil, true
}
