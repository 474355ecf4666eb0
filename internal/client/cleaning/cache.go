package cleaning

import (
	"context"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// A Cache is this device's copies, as cleaning sees them.
type Cache struct {
	Blocks *blockstore.Store
	Forest *tree.Forest
	Heads  func() exchange.View
	Fold   func(context.Context) (volume.Folded, error)
	// Swept remembers how many cleanings there had been.
	Swept func(cleanings uint64)
}

// Sweep drops the copies that the present folder does not need, once after
// each cleaning. History that is still kept can be fetched again.
func (c Cache) Sweep(ctx context.Context) error {
	v, stored := c.Heads(), c.Blocks.Stored()
	cleanings := v.Latest().Cleanings()
	if cleanings == v.Swept || !v.AllMerged() || c.Blocks.Hoarding() {
		return nil
	}
	folded, err := c.Fold(ctx)
	if err != nil {
		return err
	}
	swept, err := c.Blocks.Sweep(ctx, min(stored, folded.Holds.Settled), func(live blocks.Set) {
		_ = exchange.Mark(c.Forest.Local(), folded, live, func(error) error { return nil }) // it cannot fail
	})
	if swept {
		c.Swept(cleanings)
	}
	return err
}
