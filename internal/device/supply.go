package device

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/progress"
)

// A supplying gives a server the blocks that it lacks. It reads no tree, so it
// brings history along, and works however much is missing.
type supplying struct {
	ctx      context.Context
	to       supplier
	has      blocks.Set
	position blocks.Position
	flights  *flights

	mu    sync.Mutex
	batch []blocks.Block
	size  int
	sent  int64
	junk  int // blocks in a row that were not the volume's
}

// maxJunk ends the copying from a server that lists blocks of its own making.
const maxJunk = 4096

// supply uploads all blocks of this device, and of a former server if there is one,
// that a server lacks. That server then has the outbox up to the returned position.
func (d *Device) supply(ctx context.Context, to supplier, from *supplier) (blocks.Position, error) {
	// With the outbox's end as their origin, cleaning spares them while any open file may need one.
	s := &supplying{to: to, has: blocks.Set{}, position: d.blocks.outbox.End()}
	if err := listInto(ctx, to, s.has); err != nil {
		return 0, err
	}
	s.flights = newFlights(ctx, to.Client, func(blocks.Position) {})
	s.ctx = s.flights.ctx
	d.mu.Lock()
	heads := slices.Collect(maps.Values(d.heads))
	d.mu.Unlock()
	for _, h := range heads {
		if h.unreadable == nil && s.has.Add(h.block.Name) {
			s.add(h.block)
		}
	}
	err := s.fromDevice(d.blocks)
	if from != nil && err == nil {
		err = from.List(s.ctx, func(page []blocks.Listing) error { return s.fromServer(*from, page) })
	}
	s.flights.start(uploadOf(to.keys, s.position, s.batch))
	if errors.Is(err, errJunk) {
		err = nil
	}
	return s.position, cmp.Or(s.flights.land(), err)
}

// maxListed bounds the memory that a server's listing can take, at over a gigabyte.
const maxListed = 64 << 20

func listInto(ctx context.Context, server supplier, names blocks.Set) error {
	return server.List(ctx, func(page []blocks.Listing) error {
		for _, l := range page {
			names.Add(l.Name)
		}
		if len(names) > maxListed {
			return errors.New("the server lists more blocks than a volume can have")
		}
		return nil
	})
}

func (s *supplying) add(b blocks.Block) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.batch, s.size, s.sent, s.junk = append(s.batch, b), s.size+len(b.Data), s.sent+int64(len(b.Data)), 0
	if s.size >= uploadBatch {
		s.flights.start(uploadOf(s.to.keys, s.position, s.batch))
		s.batch, s.size = nil, 0
		progress.Tell(s.ctx, progress.Report{Stage: "copying", Done: s.sent, Bytes: true})
	}
}

func (s *supplying) fromDevice(b *blockStore) (err error) {
	for _, log := range b.logs() {
		err = cmp.Or(err, each(log, func(page []blocks.Listing) error {
			for _, l := range page {
				if s.ctx.Err() != nil || s.has.Has(l.Name) {
					continue
				}
				if sealed, ok := b.sealed(l.Name); ok && blocks.NameOf(sealed) == l.Name {
					s.has.Add(l.Name)
					s.add(blocks.Block{Name: l.Name, Data: sealed})
				}
			}
			return s.ctx.Err()
		}))
	}
	return err
}

var errJunk = errors.New("the server lists blocks that are not the volume's")

func (s *supplying) fromServer(from supplier, page []blocks.Listing) error {
	group, ctx := errgroup.WithContext(s.ctx)
	group.SetLimit(fetchWindow)
	for _, l := range page {
		if ctx.Err() != nil || s.has.Has(l.Name) {
			continue
		}
		group.Go(func() error {
			sealed, err := from.get(ctx, l.Name)
			if err == nil && blocks.Genuine(s.to.keys, sealed) {
				s.add(blocks.Block{Name: l.Name, Data: sealed})
				return nil
			} else if tolerateDamage(err) != nil {
				return err
			}
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.junk++; s.junk > maxJunk {
				return errJunk
			}
			return nil
		})
	}
	return cmp.Or(group.Wait(), s.ctx.Err())
}
