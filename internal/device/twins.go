package device

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/history"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/volume"
)

// shared returns, for each actor whose batches may not mean the same in a new
// generation as here, the last that does. That is so for this member's
// unpublished ones. It is also so where the generation's founder knows another
// chain of heads than this device, as when a member was restored from a backup
// along with its server.
func (d *Device) shared(ctx context.Context, next *roster.Roster, founder note) (volume.Clock, error) {
	d.mu.Lock()
	ours := d.registers()
	ours[d.self().Slot] = d.ledger.Own
	d.mu.Unlock()
	p, clock := d.people.Load(), d.volume.Backlog().Base.Clock
	shared := volume.Clock{p.actor: ours[p.self.Slot].Snapshot.Clock[p.actor]}
	for slot, h := range ours {
		there, member := next.Member(p.members[slot].Key) // slots differ across a fork
		ref, known := founder.Heads[there.Slot]
		if !member || !known || ref == h.Ref {
			continue
		}
		common, parted, err := d.parting(ctx, h, ref)
		if err != nil {
			return nil, err
		}
		for actor := range clock {
			if parted && actor.Member() == p.actorOf(slot).Member() {
				shared[actor] = common[actor]
			}
		}
	}
	return shared, nil
}

// parting reports whether two heads of one member lie on different chains, as far
// as those can be read, and returns the clock of the last head that they share.
func (d *Device) parting(ctx context.Context, ours history.Latest, ref blocks.Ref) (common volume.Clock, parted bool, err error) {
	theirs, err := d.chains.Load(ctx, ref)
	if err != nil {
		return nil, false, tolerateDamage(err)
	}
	a, errA := d.chains.Entries(ctx, ours, 0, history.Cut{})
	b, errB := d.chains.Entries(ctx, theirs, 0, history.Cut{})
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
