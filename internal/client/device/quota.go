package device

import (
	"cmp"
	"context"
	"math"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

// A meter has the server's last word on the volume's size.
type meter struct {
	mu       sync.Mutex
	usage    wire.Usage
	uploaded blocks.Position // what that includes of the outbox
	read     time.Time
}

func (m *meter) reading() (wire.Usage, blocks.Position) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.usage, m.uploaded
}

func (m *meter) age() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Since(m.read)
}

// quotaLeft counts what is still to go up as used.
func (b *blockStore) quotaLeft() int64 {
	usage, uploaded := b.meter.reading()
	if usage.Quota <= 0 {
		return math.MaxInt64
	}
	return usage.Quota - min(max(usage.Used, 0), usage.Quota) - int64(b.outbox.End()-uploaded)
}

func (d *Device) measure(ctx context.Context, s *session) {
	m, uploaded := &d.blocks.meter, d.blocks.position()
	usage, err := s.Usage(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.read = time.Now(); err == nil {
		m.usage, m.uploaded = usage, uploaded
	}
}

// keepMeasuring asks once, and again and again if there is a quota.
func (d *Device) keepMeasuring(s *session, first chan<- struct{}) {
	d.measure(s.ctx, s)
	close(first)
	for d.blocks.quotaLeft() != math.MaxInt64 && wait.Sleep(s.ctx, 200*time.Millisecond) {
		select {
		case <-s.ctx.Done():
		case <-s.spent.Sent():
			d.measure(s.ctx, s)
		}
	}
}

// weeds are the blocks of the outbox that need not go up. They are looked for only
// when the quota is used up: deleting a file that did not fit then lets the rest through.
type weeds struct {
	before blocks.Position
	needed blocks.Set
	listed blocks.Set // the server has these
}

func (w weeds) has(name blocks.Name, batchEnd blocks.Position) bool {
	return w.listed.Has(name) || batchEnd <= w.before && !w.needed.Has(name)
}

// weed makes the uploads leave out what they can. Without folded, that is only
// what the server has.
func (d *Device) weed(s *session, folded *volume.Folded) error {
	w := weeds{needed: blocks.Set{}, listed: blocks.Set{}}
	err := s.List(s.ctx, func(page []blocks.Listing) error {
		for _, l := range page {
			if d.blocks.outbox.Has(l.Name) {
				w.listed.Add(l.Name)
			}
		}
		return nil
	})
	if folded != nil && err == nil {
		w.before, err = folded.Holds.Settled, mark(d.volume.Forest().Fetching(s.ctx), *folded, w.needed, nil)
	}
	if err == nil {
		d.blocks.change(func() { d.blocks.weeds, d.blocks.failure = w, nil })
	}
	return err
}

// mark adds all blocks that a fold needs to a set.
func mark(l tree.Loader, folded volume.Folded, needed blocks.Set, unreadable func(error) error) error {
	r := volume.Reach{Loader: l, Unreadable: unreadable, Enter: volume.Once(), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		needed.Add(ref.Name)
		return true
	}}
	return cmp.Or(r.State(folded.Snapshot.Root), r.Holds(folded.Holds))
}
