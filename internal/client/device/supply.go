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
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
)

// A supplyPlan says where blocks are to go, and come from besides this device.
type supplyPlan struct {
	to      supplier
	from    *supplier // a former server, if one answers
	origins origins   // of its blocks
	// allowed is asked before each upload.
	allowed func() error
	// holdBack leaves out what this device has yet to upload to its present server.
	holdBack bool
}

// A supplying gives a server the blocks that it lacks. It reads no tree, so it
// brings history along, and works however much is missing.
type supplying struct {
	supplyPlan
	ctx     context.Context
	store   *blockStore
	has     blocks.Set
	flights *flights

	mu sync.Mutex
	// own goes up with the outbox's end as its origin, so cleaning spares it while a file that is open here may need it.
	own     supplyBatch
	relayed map[uint32]*supplyBatch // by the member that has not settled them
	sent    int64
	junk    int // blocks in a row that were not the volume's
}

type supplyBatch struct {
	blocks   []blocks.Block
	size     int
	position blocks.Position
}

// maxJunk ends the copying from a server that lists blocks of its own making.
const maxJunk = 4096

// supply uploads all blocks of a former server and of this device that a server lacks, and
// that can be read there. That server then needs no more of the outbox up to the returned position.
func (d *Device) supply(ctx context.Context, plan supplyPlan) (stored blocks.Position, err error) {
	stored = d.blocks.outbox.End()
	s := &supplying{supplyPlan: plan, store: d.blocks, has: blocks.Set{}, own: supplyBatch{position: stored}, relayed: map[uint32]*supplyBatch{}}
	if err = listInto(ctx, s.to, s.has); err == nil && s.holdBack {
		stored = d.blocks.confirmed()
		err = s.skipOutbox(stored)
	}
	if err != nil {
		return 0, err
	}
	s.flights = newFlights(ctx, s.to.Client, func(blocks.Position) {})
	s.ctx = s.flights.ctx
	if s.from != nil { // first, as only it knows the origins
		if err = s.from.List(s.ctx, s.fromServer); errors.Is(err, errJunk) || fault.Is(err, fault.Refused) { // a removed member gets nothing from it
			err = nil
		}
	}
	d.mu.Lock()
	heads := slices.Collect(maps.Values(d.heads))
	d.mu.Unlock()
	for _, h := range heads {
		if h.unreadable == nil && s.has.Add(h.block.Name) {
			s.add(h.block, nil)
		}
	}
	err = cmp.Or(err, s.fromDevice())
	for _, b := range append(slices.Collect(maps.Values(s.relayed)), &s.own) {
		s.send(b)
	}
	return stored, cmp.Or(s.flights.land(), err)
}

func (s *supplying) skipOutbox(from blocks.Position) (err error) {
	for end := s.store.outbox.End(); from < end && err == nil; {
		var found []blocks.Block
		found, from, err = s.store.outbox.ReadFrom(from, uploadBatch)
		for _, b := range found {
			s.has.Add(b.Name)
		}
	}
	return err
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

// add takes a block, with its origin on the former server if it is there. It reports
// whether the block can be read where it goes.
func (s *supplying) add(block blocks.Block, listed *blocks.Origin) bool {
	if !blocks.Genuine(s.to.keys, block.Data) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &s.own
	if listed != nil {
		if origin, unsettled := s.origins.relayed(*listed); unsettled {
			b = cmp.Or(s.relayed[origin.Member], &supplyBatch{})
			s.relayed[origin.Member], b.position = b, max(b.position, relayedPosition(origin))
		}
	}
	b.blocks, b.size, s.sent = append(b.blocks, block), b.size+len(block.Data), s.sent+int64(len(block.Data))
	if b.size >= uploadBatch {
		s.send(b)
		progress.Tell(s.ctx, progress.Report{Stage: "copying", Done: s.sent, Bytes: true})
	}
	return true
}

func (s *supplying) send(b *supplyBatch) {
	if err := s.allowed(); err != nil {
		s.flights.fail(err)
	} else {
		s.flights.start(uploadOf(s.to.keys, b.position, b.blocks))
	}
	b.blocks, b.size = nil, 0
}

// local returns this device's copy of a block, if that is sound.
func (s *supplying) local(name blocks.Name) ([]byte, bool) {
	sealed, ok := s.store.sealed(name)
	return sealed, ok && blocks.NameOf(sealed) == name
}

func (s *supplying) fromDevice() (err error) {
	for _, log := range s.store.logs() {
		err = cmp.Or(err, each(log, func(page []blocks.Listing) error {
			for _, l := range page {
				if s.ctx.Err() != nil || s.has.Has(l.Name) {
					continue
				}
				if sealed, ok := s.local(l.Name); ok {
					s.has.Add(l.Name)
					s.add(blocks.Block{Name: l.Name, Data: sealed}, nil)
				}
			}
			return s.ctx.Err()
		}))
	}
	return err
}

var errJunk = errors.New("the server lists blocks that are not the volume's")

func (s *supplying) fromServer(page []blocks.Listing) error {
	group, ctx := errgroup.WithContext(s.ctx)
	group.SetLimit(fetchWindow)
	for _, l := range page {
		if ctx.Err() != nil || s.has.Has(l.Name) {
			continue
		}
		if sealed, ok := s.local(l.Name); ok {
			s.has.Add(l.Name)
			s.add(blocks.Block{Name: l.Name, Data: sealed}, &l.Origin)
			continue
		}
		group.Go(func() error {
			sealed, err := s.from.get(ctx, l.Name)
			if tolerateDamage(err) != nil {
				return err
			}
			genuine := err == nil && (s.add(blocks.Block{Name: l.Name, Data: sealed}, &l.Origin) || blocks.Genuine(s.from.keys, sealed))
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.junk++; genuine {
				s.junk = 0
			} else if s.junk > maxJunk {
				return errJunk
			}
			return nil
		})
	}
	return cmp.Or(group.Wait(), s.ctx.Err())
}
