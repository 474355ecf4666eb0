package device

import (
	"context"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/words"
	"github.com/faustfs/faustfs/ustor"
)

// knownHeads are the members' last heads by their keys, as slots differ across a fork.
type knownHeads map[crypto.PublicKey]history.Latest

func (d *Device) knownHeads() knownHeads {
	d.mu.Lock()
	defer d.mu.Unlock()
	known := knownHeads{}
	for slot, h := range d.registers() {
		known[d.people.Load().members[slot].Key] = h
	}
	known[d.self().Key] = d.ledger.Own
	return known
}

// shared returns, for each actor whose batches may not mean the same in a new
// generation as here, the last that does. That is so for this member's
// unpublished ones. It is also so where the generation's founder knows another
// chain of heads than this device, as when a member was restored from a backup
// along with its server.
func (d *Device) shared(ctx context.Context, ours knownHeads, next *roster.Roster, founder note) (volume.Clock, error) {
	p, clock := d.people.Load(), d.volume.Backlog().Base.Clock
	shared := volume.Clock{p.actor: ours[p.self.Key].Snapshot.Clock[p.actor]}
	for key, h := range ours {
		there, member := next.Member(key)
		ref, known := founder.Heads[there.Slot]
		if !member || !known || ref == h.Ref {
			continue
		}
		common, parted, err := d.parting(ctx, h, ref)
		if err != nil {
			return nil, err
		}
		for actor := range clock {
			if parted && actor.Member() == roster.ActorOf(key).Member() {
				shared[actor] = common[actor]
			}
		}
	}
	return shared, nil
}

// inClock returns the other members whose actors in this generation a clock has.
func (p *people) inClock(clock volume.Clock) []ustor.Slot {
	return slices.DeleteFunc(p.slots(false), func(j ustor.Slot) bool { return clock[p.actorOf(j).In(p.start)] == 0 })
}

var errCutShort = errors.New("the move to this generation was cut short")

func (d *Device) unreconciled() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ledger.Part.Unreconciled
}

// cutShort bars a device between its arrival and reconcileActors, except for the move
// itself, which holds the link. The caller holds d.mu.
func (d *Device) cutShort() error {
	if !d.ledger.Part.Unreconciled {
		return nil
	}
	d.link.mu.Lock()
	defer d.link.mu.Unlock()
	if d.link.held {
		return nil
	}
	return fault.New(fault.Offline, "%w. Your changes are kept, and `faustfs recover %s` finishes it", errCutShort, words.Shell(d.dir.Name()))
}

// reconcileActors is for a device that has just entered a generation, and still holds the link.
// Generations that start at the same position give a member the same actor, so the
// device may bring batches that another member's actor has not published here, or that its twin
// has. It reads the registers, and makes those batches its own before it publishes any.
func (d *Device) reconcileActors(ctx context.Context, ours knownHeads) error {
	if !d.unreconciled() {
		return nil
	}
	if s, err := d.connect(ctx); err == nil {
		_ = d.readAll(s) // of a member whose head is not known, nothing counts as published
		s.end(nil)
		s.Close()
	}
	return d.adoptUnpublished(ctx, ours, d.currentRegisters())
}

// finishMove stands in for a reconcileActors that was cut short. The heads of the former
// generation are gone, so no batch can be shown to mean the same here.
func (d *Device) finishMove(ctx context.Context) error {
	if !d.unreconciled() {
		return nil
	}
	if err := d.adoptUnpublished(ctx, nil, nil); err != nil {
		return err
	}
	d.link.hold()() // ends the session, which was only for blocks
	return nil
}

func (d *Device) adoptUnpublished(ctx context.Context, ours knownHeads, theirs latestHeads) error {
	defer d.quiesce()()
	p, shared := d.people.Load(), volume.Clock{}
	for _, j := range p.inClock(d.volume.Backlog().Base.Clock) {
		actor := p.actorOf(j).In(p.start)
		published := theirs[j].Snapshot.Clock[actor]
		if published > 0 {
			if common, parted, err := d.parting(ctx, ours[p.members[j].Key], theirs[j].Ref); parted || err != nil {
				published = min(published, common[actor])
			}
		}
		shared[actor] = published
	}
	if err := d.volume.Become(ctx, volume.Succession{Actor: p.actor, Shared: shared, Store: d.checkpoint}); err != nil {
		return err
	}
	return d.locked(func() error {
		d.ledger.Part.Unreconciled, d.unsaved = false, true
		return d.save()
	})
}

// parting reports whether two heads of one member lie on different chains, as far
// as those can be read, and returns the clock of the last head that they share.
func (d *Device) parting(ctx context.Context, ours history.Latest, ref blocks.Ref) (common volume.Clock, parted bool, err error) {
	theirs, err := d.chains.Load(ctx, ref)
	if err != nil {
		return nil, false, tolerateDamage(err)
	}
	a, errA := d.chains.Entries(ctx, ours, 0)
	b, errB := d.chains.Entries(ctx, theirs, 0)
	if err := errors.Join(tolerateDamage(errA), tolerateDamage(errB)); err != nil {
		return nil, false, err
	}
	refs := map[history.Number]blocks.Ref{}
	for _, e := range b {
		refs[e.Number] = e.Ref
	}
	var last blocks.Ref
	for _, e := range a {
		if other, both := refs[e.Number]; both && other == e.Ref {
			last = e.Ref
		} else if both {
			parted = true
		}
	}
	if !parted || last == (blocks.Ref{}) {
		return nil, parted, nil
	}
	h, err := d.chains.Load(ctx, last)
	return h.Snapshot.Clock, true, tolerateDamage(err)
}
