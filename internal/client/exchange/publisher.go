package exchange

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/transfer"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

// An occasion says how little is reason enough to publish a head.
type occasion int

const (
	// onChange wants changes of this member. What others wrote is in their own heads.
	onChange occasion = iota
	// toCatchUp is content with anything that would let cleaning free more.
	toCatchUp
	always
)

// due reports whether there is a head to publish. mounted is nil, or points to where a mount answers probes.
func due(s *protocol.State, folded volume.Folded, when occasion, mounted *[]wire.Address) bool {
	last, clock := s.Own, folded.Snapshot.Clock
	behind := !s.Part.Registered || mounted != nil && !slices.Equal(last.Peers, *mounted)
	switch {
	case when == always, s.UnderOldKey(), clock[s.Actor] > s.LastPublication().Batch, behind && mounted != nil:
		return true
	case when == onChange:
		return false
	}
	holding := last.Holds != nil || len(folded.Holds.Contents)+len(folded.Holds.Trees) > 0
	return behind || holding || !last.Snapshot.Clock.Covers(clock) || folded.Holds.Settled-last.Settled > transfer.UploadBatch
}

// A FoldSource is the volume, as the Publisher needs it.
type FoldSource interface {
	Backlog() volume.Backlog
	Changed() <-chan struct{}
	Fold(context.Context) (volume.Folded, error)
	FoldUnsaved(context.Context) (volume.Folded, error)
	Save() error
}

// A Publisher folds the volume's changes, and writes the member's heads.
type Publisher struct {
	Heads    *Heads
	Volume   FoldSource
	Chains   history.Chains
	Uploader *transfer.Uploader
	Events   *events.Reporter
	// Write is the protocol.Operator's, and MergeAll the Merger's.
	Write    func(*protocol.Session, protocol.Write, []byte, *wire.Upload) error
	MergeAll func(context.Context) error
	// Mounted is set for a mount, to where it answers probes.
	Mounted *[]wire.Address

	prompted   wait.Nudge // a cleaning waits for a head
	publishing wait.Mutex // one head at a time

	mu     sync.Mutex
	unsaid records.Summary // folded, and not yet in a publication
}

// maxAlong is how much of the outbox may travel with a head, which saves a round trip.
const maxAlong = 256 << 10

// PublishHead publishes a head even if nothing has changed. amend, if any, has the last word on it.
func (p *Publisher) PublishHead(s *protocol.Session, amend func(*history.Head)) error {
	return p.publish(s, always, amend)
}

// publish brings all finished changes to the server: blocks first, then the head that names them.
func (p *Publisher) publish(s *protocol.Session, when occasion, amend func(*history.Head)) error {
	p.publishing.Lock()
	defer p.publishing.Unlock()
	// A device that joins afresh must not publish a tree that may have been swept.
	if unprotected(p.Heads.State()) && !p.Volume.Backlog().Base.Root.Empty() {
		if err := fault.UnlessDamaged(p.MergeAll(s.Ctx)); err != nil {
			return err
		}
	}
	for {
		if err := p.publishOnce(s, when, amend); !errors.Is(err, protocol.ErrOldKey) {
			return err
		}
	}
}

func (p *Publisher) publishOnce(s *protocol.Session, when occasion, amend func(*history.Head)) error {
	u := p.Uploader
	before := u.Store.Outbox.End()
	folded, err := p.Volume.FoldUnsaved(s.Ctx) // so that one sync takes its nodes and the head
	if p.note(folded.Summary); err != nil {
		return err
	}
	if !due(p.Heads.State(), folded, when, p.Mounted) {
		return p.Volume.Save()
	}
	w, value, err := p.nextHead(s, folded, amend)
	if err != nil {
		return err
	}
	along, err := u.Along(u.Uploaded(), w.Outbox, maxAlong)
	if along == nil && err == nil {
		err = u.Await(s, w.Outbox, func(needed blocks.Set) (blocks.Position, error) {
			return folded.Holds.Settled, Mark(p.Chains.Forest.Fetching(s.Ctx), folded, needed, nil)
		})
		if err == nil { // the new nodes go once more, for the server to pass on
			along, err = u.Along(before, w.Outbox, wire.MaxBrought)
		}
	}
	if err != nil {
		return err
	}
	defer u.Quota.Spent.Send()
	p.mu.Lock()
	w.Summary, p.unsaid = p.unsaid, records.Summary{}
	p.mu.Unlock()
	if err = p.Write(s, w, value, along); p.Heads.State().LastHead().Ref != w.Head.Ref {
		p.note(w.Summary)
	}
	return err
}

// Fold closes the volume's open batch, for the next head.
func (p *Publisher) Fold(ctx context.Context) (volume.Folded, error) {
	folded, err := p.Volume.Fold(ctx)
	p.note(folded.Summary)
	return folded, err
}

func (p *Publisher) note(changes records.Summary) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unsaid = p.unsaid.Add(changes)
}

// nextHead makes a head, and returns once it, its snapshot and all its blocks are durable here.
func (p *Publisher) nextHead(s *protocol.Session, folded volume.Folded, amend func(*history.Head)) (w protocol.Write, value []byte, err error) {
	v, outbox := p.Heads.View(), p.Uploader.Store.Outbox
	latest := v.Latest()
	h, err := p.Chains.Next(s.Ctx, v.Own, folded, time.Now().UnixNano(), history.Pruning{
		Cut: latest.ClaimsOn(v.Self.Slot, latest[v.Self.Slot].Number, v.People).Any,
		Gone: func(entries []history.Entry) []history.Entry {
			gone, _ := GoneFrom(s.Ctx, s.Client, entries) // the rest are asked for again
			return gone
		},
	})
	if err != nil {
		return w, nil, err
	}
	// A restored device's twin may have got further, and a horizon with it.
	h.Number = max(h.Number, history.Number(v.Roster.Start()-1)<<40)
	if h.Peers, h.GivenUp = *cmp.Or(p.Mounted, &v.Own.Peers), v.givenUp(); amend != nil {
		amend(&h)
	}
	ref, block := blocks.Seal(p.Heads.State().Keys, blocks.Head, history.Format.Encode(h), nil)
	if err := outbox.Append(block); err != nil {
		return w, nil, err
	}
	w.Head, w.Outbox = history.Latest{Head: h, Ref: ref}, outbox.End()
	return w, codec.Marshal(registerValue{Epoch: ref.Epoch, Sealed: block.Data}), cmp.Or(p.Volume.Save(), outbox.Sync())
}

// Mark adds all blocks that a fold needs to a set.
func Mark(l tree.Loader, folded volume.Folded, needed blocks.Set, unreadable func(error) error) error {
	r := records.Reach{Loader: l, Unreadable: unreadable, Enter: records.Once(), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		needed.Add(ref.Name)
		return true
	}}
	return cmp.Or(r.State(folded.Snapshot.Root), r.Holds(folded.Holds))
}
