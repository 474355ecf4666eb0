package replicated

import (
	"context"
	"fmt"
	"sync"

	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/replicas"
)

// An epoch is the sole right to write to the nodes. A *term is one.
type epoch interface {
	objectStore
	Adopt(ctx context.Context, name string) (*replicas.State, []byte, error)
	Confirm(ctx context.Context) error
	// settle runs a step that no caller can cut short, and ends the epoch if it fails.
	settle(step func(context.Context) error) error
}

// A volume is one generation during one epoch. It is taken over on first use, so a
// takeover is as quick with many volumes as with one.
type volume struct {
	life       context.Context // of the epoch
	epoch      epoch
	generation store.Generation
	objects    *objectSet

	opening sync.Mutex
	blocks  *blockStore // nil until it is open

	saving sync.Mutex
	state  *ledger // rooted in a DMS register
}

func (v *volume) open() error {
	v.opening.Lock()
	defer v.opening.Unlock()
	if v.blocks != nil {
		return nil
	}
	// No caller can cut this short: with a large index, none might ever see it through.
	if err := v.adopt(v.life); err != nil {
		return fmt.Errorf("cannot take over volume %x: %w", v.generation[:8], err)
	}
	return nil
}

// adopt fixes both roots for this epoch, and only then frees what they do not reach.
func (v *volume) adopt(ctx context.Context) error {
	if v.state == nil {
		if err := v.epoch.settle(v.adoptState); err != nil {
			return err
		}
	}
	name := v.objects.name(indexRoot)
	value, err := v.epoch.Read(ctx, name)
	if err != nil {
		return err
	} else if len(value) == 0 && v.state.root.Revision > 0 { // a sweep would finish off what is left
		return fmt.Errorf("%w of its index", replicas.ErrLost)
	}
	l, err := openLedger(v.objects, value, v.epoch.settle, func(ctx context.Context, value []byte) error {
		_, err := v.epoch.Write(ctx, name, value)
		return err
	})
	if err != nil {
		return err
	}
	x, err := loadIndex(ctx, l)
	if err == nil {
		err = l.replace(ctx, l.root)
	}
	if err == nil {
		err = v.objects.sweep(ctx, true)
	}
	if err == nil {
		v.blocks = &blockStore{objects: v.objects, index: x, confirm: v.epoch.Confirm, cleaning: make(chan struct{}, 1)}
	}
	return err
}

func (v *volume) adoptState(ctx context.Context) error {
	state, value, err := v.epoch.Adopt(ctx, string(v.generation[:]))
	if err == nil {
		v.state, err = openLedger(v.objects, value, v.epoch.settle, state.Write)
	}
	return err
}

func (v *volume) load(ctx context.Context) (store.Parts, store.Revision, error) {
	v.saving.Lock()
	defer v.saving.Unlock()
	parts := store.Parts{}
	err := v.state.replay(ctx, func(name, data []byte) error {
		parts[string(name)] = data
		return nil
	})
	return parts, store.Revision(v.state.root.Revision), err
}

func (v *volume) revision() store.Revision {
	v.saving.Lock()
	defer v.saving.Unlock()
	return store.Revision(v.state.root.Revision)
}

func (v *volume) save(ctx context.Context, expected store.Revision, changed store.Parts) error {
	v.saving.Lock()
	defer v.saving.Unlock()
	if store.Revision(v.state.root.Revision) != expected {
		return store.ErrOutdated
	}
	return v.state.commit(ctx, changed)
}
