package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/wire"
)

const (
	// maxPasses bounds how often one volume is gone through while members clean it.
	maxPasses  = 20
	fetchers   = 16
	batchBytes = 16 << 20
)

// Totals count what a backup has done.
type Totals struct {
	Volumes, Blocks int
	Bytes           int64
	// Damaged counts the blocks that the server lists and cannot supply.
	Damaged int
}

// Backup makes dir a data directory that serves all volumes as they were during
// the call. If dir holds an earlier backup, only what is new is copied. A volume
// that fails keeps no other from being copied.
func (c *Console) Backup(ctx context.Context, dir server.DataDir, report func(Totals)) (totals Totals, err error) {
	mirror, err := c.dir.OpenMirror(ctx, dir)
	if err != nil {
		return totals, err
	}
	defer func() { err = errors.Join(err, mirror.Close()) }()
	generations, err := c.client.Generations(ctx)
	for _, g := range generations {
		failure := c.backUp(ctx, &copier{to: mirror, g: store.Generation(g), totals: &totals, report: report})
		if failure == nil {
			totals.Volumes++
		} else if err == nil {
			err = fmt.Errorf("volume %s is not backed up: %w", server.ShortID(g), failure)
		}
	}
	if ctx.Err() != nil {
		return totals, ctx.Err()
	} else if err != nil {
		return totals, err
	}
	return totals, mirror.Finish()
}

// backUp copies the state before the blocks, as members store blocks before the
// heads that name them. Only cleaning can take away a block that this state
// needs, so it starts over if there was any.
func (c *Console) backUp(ctx context.Context, k *copier) (err error) {
	if k.from, err = c.greet(ctx, crypto.Scope{Generation: crypto.Hash(k.g)}); err != nil {
		return err
	}
	defer k.from.Close()
	for range maxPasses {
		before, err := k.from.Describe(ctx, crypto.Hash(k.g))
		if err != nil {
			return err
		}
		state, err := k.from.State(ctx)
		if err != nil {
			return err
		}
		if err := k.copyBlocks(ctx); err != nil {
			return err
		}
		after, err := k.from.Describe(ctx, crypto.Hash(k.g))
		if err != nil {
			return err
		}
		if after.Swept == before.Swept {
			return k.finish(ctx, state)
		}
	}
	return errors.New("its members kept cleaning it; try again when `faustfs gc` has ended")
}

// A copier brings the backup of one generation up to date.
type copier struct {
	from   *wire.Client
	to     store.Store
	g      store.Generation
	totals *Totals
	report func(Totals)

	// Of the latest pass:
	surplus []blocks.Name // only the backup has them
	damaged int
}

func (k *copier) copyBlocks(ctx context.Context) error {
	k.surplus, k.damaged = nil, 0
	var after, last blocks.Name
	err := k.from.List(ctx, func(page []blocks.Listing) error {
		after, last = last, page[len(page)-1].Name
		return k.copyRange(ctx, after, last, page)
	})
	if err != nil {
		return err
	}
	return k.copyRange(ctx, last, blocks.Name(bytes.Repeat([]byte{0xff}, len(last))), nil)
}

// copyRange takes all that the server has after one name, up to another.
func (k *copier) copyRange(ctx context.Context, after, last blocks.Name, listed []blocks.Listing) error {
	have, err := k.held(ctx, after, last)
	if err != nil {
		return err
	}
	var batch []blocks.Listing
	size := 0
	for _, l := range listed {
		if have[l.Name] {
			delete(have, l.Name)
			continue
		}
		if batch, size = append(batch, l), size+l.Size; size >= batchBytes {
			if err := k.copyBatch(ctx, batch); err != nil {
				return err
			}
			batch, size = nil, 0
		}
	}
	k.surplus = slices.AppendSeq(k.surplus, maps.Keys(have))
	return k.copyBatch(ctx, batch)
}

func (k *copier) held(ctx context.Context, after, last blocks.Name) (map[blocks.Name]bool, error) {
	have := map[blocks.Name]bool{}
	for {
		page, err := k.to.ListBlocks(ctx, k.g, after, wire.MaxListed)
		if err != nil || len(page) == 0 {
			return have, err
		}
		for _, l := range page {
			if after = l.Name; bytes.Compare(after[:], last[:]) > 0 {
				return have, nil
			}
			have[after] = true
		}
	}
}

func (k *copier) copyBatch(ctx context.Context, listed []blocks.Listing) error {
	batch := make([]blocks.Block, len(listed))
	fetching, fetchCtx := errgroup.WithContext(ctx)
	fetching.SetLimit(fetchers)
	for n, l := range listed {
		fetching.Go(func() error {
			data, err := k.from.Get(fetchCtx, l.Name)
			if batch[n] = (blocks.Block{Name: l.Name, Data: data, Origin: l.Origin}); fault.Is(err, fault.Damaged) {
				return nil
			}
			return err
		})
	}
	if err := fetching.Wait(); err != nil {
		return err
	}
	batch = slices.DeleteFunc(batch, func(b blocks.Block) bool { return len(b.Data) == 0 })
	k.damaged += len(listed) - len(batch)
	for _, b := range batch {
		k.totals.Blocks++
		k.totals.Bytes += int64(len(b.Data))
	}
	k.report(*k.totals)
	return k.to.PutBlocks(ctx, k.g, batch)
}

// finish stores the state, and only then drops the blocks that the last one needed.
func (k *copier) finish(ctx context.Context, state store.Parts) error {
	old, revision, err := k.to.Load(ctx, k.g)
	if err != nil {
		return err
	}
	if server.Behind(state, old) {
		return errors.New("the backup is newer than the server; keep it, and back up to a new directory")
	}
	maps.DeleteFunc(state, func(name string, data []byte) bool { return bytes.Equal(old[name], data) })
	if len(state) > 0 {
		if err := k.to.Save(ctx, k.g, revision, state); err != nil {
			return err
		}
	}
	if k.totals.Damaged += k.damaged; len(k.surplus) == 0 {
		return nil
	}
	if err := k.to.DeleteBlocks(ctx, k.g, k.surplus); err != nil {
		return err
	}
	return k.to.Compact(ctx, k.g)
}
