package transfer

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
)

// A Copy gives a server the blocks that it lacks. It reads no tree, so it
// brings history along, and works however much is missing.
type Copy struct {
	To Remote
	// The blocks come from the Store, from a Former server if one answers, and from the members' Heads.
	Store    *blockstore.Store
	Former   *Remote
	Origins  Origins // of the Former's blocks
	Heads    func() []blocks.Block
	Up, Down *Limit
	// Allowed is asked before each upload.
	Allowed func() error
	// HoldBack leaves out what this device has yet to upload to its present server.
	HoldBack bool
}

// A copying is a Copy under way.
type copying struct {
	Copy
	has      blocks.Set
	pipeline *pipeline

	mu sync.Mutex
	// own goes up with the outbox's end as its origin, so cleaning spares it while a file that is open here may need it.
	own     copyBatch
	relayed map[uint32]*copyBatch // by the member that has not settled them
	sent    int64
	junk    int // blocks in a row that were not the volume's
}

type copyBatch struct {
	blocks   []blocks.Block
	size     int
	position blocks.Position
}

// maxJunk ends the copying from a server that lists blocks of its own making.
const maxJunk = 4096

// Run uploads all blocks that the server lacks, and that can be read there. It then
// needs no more of the outbox up to the returned position.
func (c Copy) Run(ctx context.Context) (stored blocks.Position, err error) {
	stored = c.Store.Outbox.End()
	s := &copying{Copy: c, own: copyBatch{position: stored}, relayed: map[uint32]*copyBatch{}}
	if s.has, err = Listed(ctx, s.To.Client); err == nil && s.HoldBack {
		stored = c.Store.Stored()
		err = s.skipOutbox(stored)
	}
	if err != nil {
		return 0, err
	}
	s.pipeline = newPipeline(ctx, s.To.Client)
	if s.Former != nil { // first, as only it knows the origins
		if err = s.Former.List(s.pipeline.ctx, s.fromServer); errors.Is(err, errJunk) || fault.Is(err, fault.Refused) { // a removed member gets nothing from it
			err = nil
		}
	}
	for _, head := range s.Heads() {
		if s.has.Add(head.Name) {
			s.add(head, nil)
		}
	}
	err = cmp.Or(err, s.Store.List(s.fromDevice))
	for _, b := range append(slices.Collect(maps.Values(s.relayed)), &s.own) {
		s.send(b)
	}
	return stored, cmp.Or(s.pipeline.finish(), err)
}

func (s *copying) skipOutbox(from blocks.Position) (err error) {
	for end := s.Store.Outbox.End(); from < end && err == nil; {
		var found []blocks.Block
		found, from, err = s.Store.Outbox.ReadFrom(from, UploadBatch)
		for _, b := range found {
			s.has.Add(b.Name)
		}
	}
	return err
}

// add takes a block, with its origin on the former server if it is there. It reports
// whether the block can be read where it goes.
func (s *copying) add(block blocks.Block, listed *blocks.Origin) bool {
	if !blocks.Genuine(s.To.Keys, block.Data) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &s.own
	if listed != nil {
		if origin, unsettled := s.Origins.relayed(*listed); unsettled {
			b = cmp.Or(s.relayed[origin.Member], &copyBatch{})
			s.relayed[origin.Member], b.position = b, max(b.position, relayedPosition(origin))
		}
	}
	b.blocks, b.size, s.sent = append(b.blocks, block), b.size+len(block.Data), s.sent+int64(len(block.Data))
	if b.size >= UploadBatch {
		s.send(b)
		progress.Tell(s.pipeline.ctx, progress.Report{Stage: "copying", Done: s.sent, Bytes: true})
	}
	return true
}

func (s *copying) send(b *copyBatch) {
	if err := s.Allowed(); err != nil {
		s.pipeline.fail(err)
	} else {
		s.pipeline.start(UploadOf(s.To.Keys, b.position, b.blocks), func() {})
		s.Up.Take(s.pipeline.ctx, b.size)
	}
	b.blocks, b.size = nil, 0
}

// local adds this device's copy of a block, and reports whether that leaves nothing to fetch.
func (s *copying) local(name blocks.Name, listed *blocks.Origin) bool {
	if s.pipeline.ctx.Err() != nil || s.has.Has(name) {
		return true
	}
	sealed, ok := s.Store.Sealed(name)
	if ok {
		s.has.Add(name)
		s.add(blocks.Block{Name: name, Data: sealed}, listed)
	}
	return ok
}

func (s *copying) fromDevice(page []blocks.Listing) error {
	for _, l := range page {
		s.local(l.Name, nil)
	}
	return s.pipeline.ctx.Err()
}

var errJunk = errors.New("the server lists blocks that are not the volume's")

func (s *copying) fromServer(page []blocks.Listing) error {
	group, ctx := errgroup.WithContext(s.pipeline.ctx)
	group.SetLimit(Window)
	for _, l := range page {
		if ctx.Err() != nil || s.local(l.Name, &l.Origin) {
			continue
		}
		group.Go(func() error {
			sealed, err := s.Former.Sealed(ctx, l.Name)
			if s.Down.Take(ctx, len(sealed)); fault.UnlessDamaged(err) != nil {
				return err
			}
			genuine := err == nil && (s.add(blocks.Block{Name: l.Name, Data: sealed}, &l.Origin) || blocks.Genuine(s.Former.Keys, sealed))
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
	return cmp.Or(group.Wait(), s.pipeline.ctx.Err())
}
