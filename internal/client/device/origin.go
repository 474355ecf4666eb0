package device

import (
	"context"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/roster"
)

// A server notes a block's first uploader as its origin, and a cleaning goes by how far that
// member is settled. So whoever copies a block that another member has not settled must not
// pass for its origin. It gives a position that no outbox reaches, and that holds the
// true origin. A cleaner that cannot read that spares the block.
const (
	relayedBit  = 1 << 62
	relayedSlot = 52 // the bits below are the position
)

func relayedPosition(o blocks.Origin) blocks.Position {
	return relayedBit | blocks.Position(o.Member)<<relayedSlot | min(o.Position, 1<<relayedSlot-1)
}

// trueOrigin reverses relayedPosition.
func trueOrigin(o blocks.Origin) blocks.Origin {
	if o.Position&relayedBit == 0 {
		return o
	}
	return blocks.Origin{Member: uint32(o.Position &^ relayedBit >> relayedSlot), Position: o.Position & (1<<relayedSlot - 1)}
}

// List lists the server's blocks with their true origins.
func (s *session) List(ctx context.Context, visit func([]blocks.Listing) error) error {
	return s.Client.List(ctx, func(page []blocks.Listing) error {
		for n := range page {
			page[n].Origin = trueOrigin(page[n].Origin)
		}
		return visit(page)
	})
}

// origins takes the origins of blocks from one generation to another, whose slots may differ.
type origins struct {
	from    []roster.Member
	to      *roster.Roster
	self    crypto.PublicKey
	settled map[crypto.PublicKey]blocks.Position
}

// relayed returns the origin that a block must keep, if another member has not settled it.
func (o origins) relayed(listed blocks.Origin) (_ blocks.Origin, unsettled bool) {
	origin := trueOrigin(listed)
	if uint64(origin.Member) >= uint64(len(o.from)) {
		return origin, false
	}
	key := o.from[origin.Member].Key
	m, member := o.to.Member(key)
	return blocks.Origin{Member: uint32(m.Slot), Position: origin.Position}, member && key != o.self && origin.Position > o.settled[key]
}

// originsFor returns the origins for copying from the generation of one roster to that of another.
func (d *Device) originsFor(from, to *roster.Roster) origins {
	d.mu.Lock()
	defer d.mu.Unlock()
	o := origins{from: from.Members(), to: to, self: d.self().Key, settled: map[crypto.PublicKey]blocks.Position{}}
	for slot, h := range d.registers() {
		o.settled[d.people.Load().members[slot].Key] = h.Settled
	}
	return o
}
