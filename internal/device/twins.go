package device

import (
	"context"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/history"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/volume"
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

// reconcileActors is for a device that has just entered a generation, and still holds the link.
// Generations that start at the same position give a member the same actor, so the
// device may bring batches that another member's actor has not published here, or that its twin
// has. It reads the registers, and makes those batches its own before it publishes any.
func (d *Device) reconcileActors(ctx context.Context, ours knownHeads) error {
	p, clock := d.people.Load(), d.volume.Backlog().Base.Clock
	actorOf := func(j ustor.Slot) roster.Actor { return p.actorOf(j).In(p.start) }
	brought := slices.DeleteFunc(d.others(), func(j ustor.Slot) bool { return clock[actorOf(j)] == 0 })
	if len(brought) == 0 {
		return nil
	}
	if s, err := d.connect(ctx); err == nil {
		_ = d.readAll(s) // of a member whose head is not known, nothing counts as published
		s.end(nil)
		s.Close()
	}
	defer d.quiesce()()
	shared, theirs := volume.Clock{}, d.currentRegisters()
	for _, j := range brought {
		published := theirs[j].Snapshot.Clock[actorOf(j)]
		if published > 0 {
			if common, parted, err := d.parting(ctx, ours[p.members[j].Key], theirs[j].Ref); parted || err != nil {
				published = min(published, common[actorOf(j)])
			}
		}
		shared[actorOf(j)] = published
	}
	return d.volume.Become(ctx, volume.Succession{Actor: p.actor, Shared: shared, Store: d.checkpoint})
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
