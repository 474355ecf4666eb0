// Package protocoltest makes rosters and members for the tests of the client's parts, with no server.
package protocoltest

import (
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A Team is a roster, with the keys of its members and of its server. All members are admins.
type Team struct {
	Roster *roster.Roster
	t      testing.TB
	server *crypto.Identity
	seeds  []crypto.Secret // by slot
}

// NewTeam founds the volume "team", and lets the members in, in the order of their slots.
func NewTeam(t testing.TB, founder string, others ...string) *Team {
	t.Helper()
	team := &Team{Roster: &roster.Roster{}, t: t, server: crypto.NewIdentity(crypto.NewSecret()), seeds: []crypto.Secret{crypto.NewSecret()}}
	check.Must(team.Roster.Endorse(check.Must(roster.Found(team.identity(0), team.server.Public(), "team", founder, roster.NewestFormat, time.Now()))(t), roster.Host{Identity: team.server}))(t)
	for _, name := range others {
		team.Add(name)
	}
	return team
}

func (m *Team) identity(slot ustor.Slot) *crypto.Identity { return crypto.NewIdentity(m.seeds[slot]) }

func (m *Team) keys(slot ustor.Slot) roster.Keys {
	return check.Must(m.Roster.Keys(m.identity(slot)))(m.t)
}

func (m *Team) endorse(e roster.Entry, err error) {
	m.t.Helper()
	check.OK(m.t, err)
	check.Must(m.Roster.Endorse(e, roster.Host{Identity: m.server, Mark: func(ustor.Slot) ustor.Mark { return ustor.Mark{} }}))(m.t)
}

// Add has the founder let another member in.
func (m *Team) Add(name string) {
	guest, seed := crypto.NewIdentity(crypto.NewSecret()), crypto.NewSecret()
	m.endorse(m.Roster.Invite(m.identity(0), m.keys(0), roster.Guest{Name: name, Key: guest.Public(), Recipient: guest.Recipient(), Admin: true}, ustor.Receipt{}, time.Now()))
	m.endorse(m.Roster.Enrol(guest, crypto.NewIdentity(seed), time.Now()))
	m.seeds = append(m.seeds, seed)
}

// Remove has one member remove another.
func (m *Team) Remove(by, slot ustor.Slot) {
	m.endorse(m.Roster.Remove(m.identity(by), m.keys(by), m.Roster.Members()[slot].Position, ustor.Mark{}, time.Now()))
}

// Close has a member end the generation, for the one of another team.
func (m *Team) Close(by ustor.Slot, next *Team) {
	m.endorse(m.Roster.Close(m.identity(by), m.keys(by), generation.TicketFormat.Encode(generation.TicketFor(next.Roster, nowhere)), time.Now()))
}

// Fork returns a copy, with which the same server can go on in another way.
func (m *Team) Fork() *Team {
	return &Team{Roster: m.Roster.Clone(), t: m.t, server: m.server, seeds: slices.Clone(m.seeds)}
}

// Renew returns the team in a next generation, which a member starts on a new server.
func (m *Team) Renew(by ustor.Slot, note generation.Note) *Team {
	next := m.Fork()
	next.server = crypto.NewIdentity(crypto.NewSecret())
	e := check.Must(m.Roster.Renew(m.identity(by), m.keys(by), next.server.Public(), ustor.Receipt{}, generation.NoteFormat.Encode(note), time.Now()))(m.t)
	check.Must(next.Roster.Endorse(e, roster.Host{Identity: next.server}))(m.t)
	return next
}

var nowhere = []wire.Address{"127.0.0.1:1"}

// Place returns a member's place in the roster as it is now.
func (m *Team) Place(slot ustor.Slot) protocol.Place {
	return protocol.Place{Seed: m.seeds[slot], Roster: m.Roster.Clone(), Keys: m.keys(slot), Addresses: nowhere}
}

// Member opens a member that knows the roster as it is now, in a directory of its own.
func (m *Team) Member(slot ustor.Slot) *protocol.Member {
	m.t.Helper()
	dir, key := home.Home(m.t.TempDir()).Dir("team"), crypto.NewSecret()
	check.OK(m.t, m.Place(slot).Create(dir, key))
	return Open(m.t, dir, key)
}

// Open opens the member in a directory, until the test ends.
func Open(t testing.TB, dir home.Dir, deviceKey crypto.Secret) *protocol.Member {
	t.Helper()
	store := check.Must(dir.Open(deviceKey))(t)
	t.Cleanup(func() { check.OK(t, store.Close()) })
	return check.Must(protocol.Open(protocol.Config{Dir: dir, Store: store, Events: &events.Reporter{Log: events.Log{Dir: string(dir)}}, OnHalt: func() {}}))(t)
}

// Server returns the key of the team's server, with which a test can play it.
func (m *Team) Server() *crypto.Identity { return m.server }

// Claim returns the server's word that the roster is as it is now. That of another side of a fork convicts it.
func (m *Team) Claim() faust.Claim {
	endorsement, _ := m.Roster.Endorsement(m.Roster.Head().Length)
	return faust.Claim{Roster: endorsement}
}

// Logged returns the kinds of the events in a member's log.
func Logged(t testing.TB, m *protocol.Member) (kinds []events.Kind) {
	t.Helper()
	for _, e := range check.Must((&events.Reader{Dir: m.Events.Dir}).Next())(t) {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}
