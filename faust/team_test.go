package faust

import (
	"maps"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

const (
	alice ustor.Slot = iota
	bob
	carlos
)

var serverKey = crypto.NewIdentity(crypto.Secret{0, 1})

func keyOf(slot ustor.Slot) *crypto.Identity { return crypto.NewIdentity(crypto.Secret{byte(slot)}) }

// A testRoster has all its members in its first entry. Each later entry is a
// letter, of which "r" removes carlos.
type testRoster struct {
	scope   crypto.Scope
	keys    []crypto.PublicKey
	entries string
}

func (r *testRoster) Scope() crypto.Scope    { return r.scope }
func (*testRoster) Server() crypto.PublicKey { return serverKey.Public() }
func (r *testRoster) Head() ustor.RosterHead { return r.headAt(uint32(len(r.entries))) }

func (r *testRoster) headAt(length uint32) ustor.RosterHead {
	return ustor.RosterHead{Length: length, Hash: crypto.Sum([]byte(r.entries[:length]))}
}

func (r *testRoster) holds(length uint32) bool { return length > 0 && length <= uint32(len(r.entries)) }

func (r *testRoster) Has(head ustor.RosterHead) bool {
	return r.holds(head.Length) && r.headAt(head.Length) == head
}

func (r *testRoster) Key(_ ustor.RosterHead, slot ustor.Slot) (crypto.PublicKey, bool) {
	if slot >= ustor.Slot(len(r.keys)) {
		return crypto.PublicKey{}, false
	}
	return r.keys[slot], true
}

func (r *testRoster) Removed(head ustor.RosterHead, slot ustor.Slot) (ustor.Mark, bool) {
	return ustor.Mark{}, slot == carlos && r.entries[head.Length-1] == 'r'
}

func (r *testRoster) Endorsement(length uint32) (Endorsement, bool) {
	if !r.holds(length) {
		return Endorsement{}, false
	}
	return Endorse(r.scope, serverKey, r.headAt(length)), true
}

// A team has a roster for each member, and one for the server.
type team struct {
	t       testing.TB
	roster  *testRoster
	rosters []*testRoster
	clients []*Client
	server  *ustor.Server
	parts   map[string][]byte
}

func newTeam(t testing.TB) *team { return newTeamOf(t, 3, crypto.Scope{}) }

func newTeamOf(t testing.TB, size ustor.Slot, scope crypto.Scope) *team {
	m := &team{t: t, roster: &testRoster{scope: scope, entries: "f"}, parts: map[string][]byte{}}
	for slot := range size {
		m.roster.keys = append(m.roster.keys, keyOf(slot).Public())
	}
	for slot := range size {
		m.rosters, m.clients = append(m.rosters, new(*m.roster)), append(m.clients, nil)
		m.restore(slot, nil)
	}
	m.server = check.Must(ustor.NewServer(m.roster, serverKey, nil))(t)
	return m
}

func (m *team) restore(i ustor.Slot, saved []byte) {
	m.clients[i] = check.Must(NewClient(m.rosters[i], i, keyOf(i), saved))(m.t)
}

// fork returns a second server with the same state.
func (m *team) fork() *ustor.Server {
	maps.Copy(m.parts, m.server.Unsaved())
	return check.Must(ustor.NewServer(m.roster, serverKey, m.parts))(m.t)
}

// complete finishes the operation whose start gave begun, and returns its hint.
func (m *team) complete(i ustor.Slot, begun error) ([]byte, error) {
	m.t.Helper()
	check.OK(m.t, begun)
	c := m.clients[i]
	if _, err := c.Receive(check.Must(m.server.Submit(i, c.Pending()))(m.t).Answer()); err != nil {
		return nil, err
	}
	return m.server.Commit(i, c.Commit())
}

func (m *team) write(i ustor.Slot) (hint []byte) {
	m.t.Helper()
	return check.Must(m.complete(i, m.clients[i].Write([]byte("value"))))(m.t)
}

func (m *team) dummyRead(i ustor.Slot) (hint []byte) {
	m.t.Helper()
	return check.Must(m.complete(i, m.clients[i].DummyRead()))(m.t)
}

// split has alice and bob write on two sides of a fork, and leaves the team on alice's.
func (m *team) split() (bobsHint []byte) {
	alices := m.fork()
	bobsHint = m.write(bob)
	m.server = alices
	m.write(alice)
	return bobsHint
}

func (m *team) probe(from, to ustor.Slot) error {
	_, err := m.clients[to].Probed(m.clients[from].Probe())
	return err
}

// forge returns a probe that says whatever its sender likes.
func (m *team) forge(from ustor.Slot, p probe) []byte {
	return m.signProbe(from, probeFormat.Encode(p))
}

func (m *team) signProbe(from ustor.Slot, body []byte) []byte {
	key := keyOf(from)
	return codec.Marshal(signedProbe{From: key.Public(), Body: body, Signature: key.Sign(m.roster.scope, purposeProbe, body)})
}

func (m *team) cut(i ustor.Slot) (w []ustor.Timestamp) {
	for j := range m.clients {
		w = append(w, m.clients[i].Stable(ustor.Slot(j)))
	}
	return w
}

// convicted checks that i has failed for good, with evidence that a stranger accepts.
func (m *team) convicted(i ustor.Slot, err error, finding string) {
	m.t.Helper()
	check.Is(m.t, err, ErrFailed)
	m.restore(i, m.clients[i].Save())
	c := m.clients[i]
	check.Is(m.t, c.Write([]byte("more")), ErrFailed)
	check.Is(m.t, c.DummyRead(), ErrFailed)
	check.Equal(m.t, c.Commit(), nil)
	check.Contains(m.t, check.Must(c.Evidence().Verify(m.rosters[i]))(m.t), finding)
}
