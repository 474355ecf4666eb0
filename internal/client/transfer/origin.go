package transfer

import (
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

// TrueOrigin returns the origin of a listed block, which may have been copied.
func TrueOrigin(o blocks.Origin) blocks.Origin {
	if o.Position&relayedBit == 0 {
		return o
	}
	return blocks.Origin{Member: uint32(o.Position &^ relayedBit >> relayedSlot), Position: o.Position & (1<<relayedSlot - 1)}
}

// Origins takes the origins of blocks from one generation to another, whose slots may differ.
type Origins struct {
	From []roster.Member
	To   *roster.Roster
	Self crypto.PublicKey
	// Settled is how far each member's last head says that it is.
	Settled map[crypto.PublicKey]blocks.Position
}

// relayed returns the origin that a block must keep, if another member has not settled it.
func (o Origins) relayed(listed blocks.Origin) (_ blocks.Origin, unsettled bool) {
	origin := TrueOrigin(listed)
	if uint64(origin.Member) >= uint64(len(o.From)) {
		return origin, false
	}
	key := o.From[origin.Member].Key
	m, member := o.To.Member(key)
	return blocks.Origin{Member: uint32(m.Slot), Position: origin.Position}, member && key != o.Self && origin.Position > o.Settled[key]
}
