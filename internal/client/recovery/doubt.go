package recovery

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/roster"
)

// A device that was restored or cloned may have used the same dots as its original, for
// other changes. This file finds the batches that are in such doubt.

// knownHeads are the members' last heads by their keys, as slots differ across a fork.
type knownHeads map[crypto.PublicKey]history.Latest

func knownIn(v exchange.View) knownHeads {
	known := knownHeads{}
	for slot, h := range v.Latest() {
		known[v.Members[slot].Key] = h
	}
	known[v.Self.Key] = v.Own
	return known
}

// shared returns, for each actor of a clock whose batches may not mean the same in a new
// generation as here, the last that does. That is so for this member's
// unpublished ones. It is also so where the generation's founder knows another
// chain of heads than this device, as when a member was restored from a backup
// along with its server.
func (ours knownHeads) shared(ctx context.Context, chains history.Chains, p *protocol.People, clock records.Clock, next *roster.Roster, founder generation.Note) (records.Clock, error) {
	shared := records.Clock{p.Actor: ours[p.Self.Key].Snapshot.Clock[p.Actor]}
	for key, h := range ours {
		there, member := next.Member(key)
		ref, known := founder.Heads[there.Slot]
		if !member || !known || ref == h.Ref {
			continue
		}
		common, parted, err := parting(ctx, chains, h, ref)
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

// published returns, for each other member's present actor in a clock, the last batch that it
// has published in this generation, on the chain that this device knew.
func (ours knownHeads) published(ctx context.Context, chains history.Chains, p *protocol.People, clock records.Clock, theirs exchange.Latest) records.Clock {
	shared := records.Clock{}
	for _, j := range p.OthersIn(clock) {
		actor := p.ActorOf(j)
		if shared[actor] = theirs[j].Snapshot.Clock[actor]; shared[actor] > 0 {
			if common, parted, err := parting(ctx, chains, ours[p.Members[j].Key], theirs[j].Ref); parted || err != nil {
				shared[actor] = min(shared[actor], common[actor])
			}
		}
	}
	return shared
}

// parting reports whether two heads of one member lie on different chains, as far
// as those can be read, and returns the clock of the last head that they share.
func parting(ctx context.Context, chains history.Chains, ours history.Latest, ref blocks.Ref) (common records.Clock, parted bool, err error) {
	theirs, err := chains.Load(ctx, ref)
	if err != nil {
		return nil, false, fault.UnlessDamaged(err)
	}
	a, errA := chains.Entries(ctx, ours, 0)
	b, errB := chains.Entries(ctx, theirs, 0)
	if err := errors.Join(fault.UnlessDamaged(errA), fault.UnlessDamaged(errB)); err != nil {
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
	h, err := chains.Load(ctx, last)
	return h.Snapshot.Clock, true, fault.UnlessDamaged(err)
}
