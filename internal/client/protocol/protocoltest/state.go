package protocoltest

import (
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// State returns that of a member who knows the roster as it is now and has done nothing, for a test to change.
func (m *Team) State(slot ustor.Slot) *protocol.State {
	p := check.Must(protocol.PeopleOf(m.Roster, m.identity(slot)))(m.t)
	return &protocol.State{
		People: p, Ledger: protocol.Ledger{Seed: m.seeds[slot]}, Volume: "team", Server: wire.Endpoint{Addresses: nowhere, Key: m.Roster.Server()},
		Stable: make([]ustor.Timestamp, len(p.Members)), RosterKnown: make([]uint32, len(p.Members)),
	}
}
