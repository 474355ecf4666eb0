package device

import (
	"context"
	"maps"

	"github.com/faustfs/faustfs/internal/blocks"
)

func (b *blockStore) sweepKept(ctx context.Context, wanted blocks.Set) {
	b.device.warn("cannot make room in the cache", sweep(ctx, b.kept, wanted))
	b.keptAfterSweep = b.kept.Size()
}

// each visits all of a log's blocks, a page at a time.
func each(log *blocks.Log, visit func([]blocks.Listing) error) error {
	for after := (blocks.Name{}); ; {
		page, err := log.List(after, 16384)
		if err != nil || len(page) == 0 {
			return err
		}
		after = page[len(page)-1].Name
		if err := visit(page); err != nil {
			return err
		}
	}
}

func sweep(ctx context.Context, log *blocks.Log, wanted blocks.Set) error {
	err := each(log, func(page []blocks.Listing) error {
		var dead []blocks.Name
		for _, l := range page {
			if !wanted.Has(l.Name) {
				dead = append(dead, l.Name)
			}
		}
		return log.Delete(dead)
	})
	if err != nil {
		return err
	}
	return log.Compact(ctx)
}

// sweepCache drops the copies that the present folder does not need, once after
// each cleaning. History that is still kept can be fetched again.
func (d *Device) sweepCache(ctx context.Context) error {
	b := d.blocks
	d.mu.Lock()
	cleanings, swept, merged := d.registers().cleanings(), d.ledger.Swept, d.allMerged()
	d.mu.Unlock()
	if cleanings == swept || !merged || d.hoarding() {
		return nil
	}
	stored, live := b.confirmed(), blocks.Set{}
	folded, err := d.fold(ctx)
	if err != nil {
		return err
	}
	b.evicting.Lock() // only now, as the fold may have had to fetch
	defer b.evicting.Unlock()
	if d.hoarding() {
		return nil
	}
	_ = mark(d.volume.Forest().Local(), folded, live, func(error) error { return nil }) // it cannot fail
	maps.Copy(live, d.wanted())
	if err := b.sweepCopies(ctx, min(stored, folded.Holds.Settled), live); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ledger.Swept, d.unsaved = cleanings, true
	return nil
}

func (b *blockStore) sweepCopies(ctx context.Context, before blocks.Position, live blocks.Set) error {
	b.sweepKept(ctx, live)
	var dead int64
	err := each(b.outbox, func(page []blocks.Listing) error {
		for _, l := range page {
			if !live.Has(l.Name) {
				dead += int64(l.Size)
			}
		}
		return nil
	})
	// The outbox cannot be rewritten in place, so its live blocks move to the cache.
	for evicted := dead > b.outbox.Size()/8; evicted && err == nil && ctx.Err() == nil; {
		evicted, err = b.outbox.Evict(before, b.cache, live.Has)
	}
	if err != nil {
		return err
	}
	return sweep(ctx, b.cache, live)
}
