package ustor

import (
	"errors"
	"maps"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

const (
	alice Slot = iota
	bob
	carol
)

var (
	serverKey  = crypto.NewIdentity(crypto.Secret{9})
	memberKeys = []*crypto.Identity{crypto.NewIdentity(crypto.Secret{1}), crypto.NewIdentity(crypto.Secret{2}), crypto.NewIdentity(crypto.Secret{3})}
)

// A testRoster has all three members in its first entry. Its second changes
// nothing, and its third removes carol.
type testRoster struct {
	scope  crypto.Scope
	length uint32
	last   Mark // carol's
}

func headAt(length uint32) RosterHead {
	return RosterHead{Length: length, Hash: crypto.Hash{byte(length)}}
}

func (r *testRoster) Scope() crypto.Scope    { return r.scope }
func (*testRoster) Server() crypto.PublicKey { return serverKey.Public() }
func (r *testRoster) Head() RosterHead       { return headAt(r.length) }

func (r *testRoster) Has(head RosterHead) bool {
	return head.Length > 0 && head.Length <= r.length && head == headAt(head.Length)
}

func (*testRoster) Key(_ RosterHead, slot Slot) (crypto.PublicKey, bool) {
	if slot > carol {
		return crypto.PublicKey{}, false
	}
	return memberKeys[slot].Public(), true
}

func (r *testRoster) Removed(head RosterHead, slot Slot) (Mark, bool) {
	return r.last, slot == carol && head.Length >= 3
}

// A team is three clients and a correct server, whose answers a test may change.
type team struct {
	t       testing.TB
	roster  *testRoster
	server  *Server
	parts   map[string][]byte
	clients []*Client
}

func newTeam(t testing.TB) *team { return newTeamIn(t, crypto.Scope{}) }

func newTeamIn(t testing.TB, scope crypto.Scope) *team {
	m := &team{t: t, roster: &testRoster{scope: scope, length: 1}, parts: map[string][]byte{}}
	m.server = m.fork()
	for slot, key := range memberKeys {
		m.clients = append(m.clients, check.Must(NewClient(m.roster, Slot(slot), key, nil))(t))
	}
	return m
}

// fork returns a second server with the same state.
func (m *team) fork() *Server {
	if m.server != nil {
		maps.Copy(m.parts, m.server.Unsaved())
	}
	return check.Must(NewServer(m.roster, serverKey, m.parts))(m.t)
}

// submit has the server take i's pending operation.
func (m *team) submit(i Slot) []byte {
	m.t.Helper()
	return check.Must(m.server.Submit(i, m.clients[i].Pending()))(m.t).Answer()
}

func (m *team) beginWrite(i Slot, value string) []byte {
	m.t.Helper()
	check.OK(m.t, m.clients[i].Write([]byte(value)))
	return m.submit(i)
}

func (m *team) beginRead(i Slot, slots ...Slot) []byte {
	m.t.Helper()
	check.OK(m.t, m.clients[i].Read(slots...))
	return m.submit(i)
}

// beginWriteElsewhere is beginWrite where no correct server would answer. The reply is empty.
func (m *team) beginWriteElsewhere(i Slot, value string) []byte {
	check.OK(m.t, m.clients[i].Write([]byte(value)))
	return m.sign(answer{Reply: codec.Marshal(reply{Roster: m.roster.Head()}), Receipt: Receipt{Request: crypto.Sum(m.clients[i].Pending())}})
}

func (m *team) receive(i Slot, answered []byte) Result {
	m.t.Helper()
	return check.Must(m.clients[i].Receive(answered))(m.t)
}

func (m *team) finish(i Slot, answered []byte) Result {
	m.t.Helper()
	result := m.receive(i, answered)
	check.Must(m.server.Commit(i, m.clients[i].Commit()))(m.t)
	return result
}

func (m *team) write(i Slot, value string) Result { return m.finish(i, m.beginWrite(i, value)) }

func (m *team) read(i, j Slot) string {
	return string(m.finish(i, m.beginRead(i, j)).Registers[0].Value)
}

func (m *team) pending(i Slot) submit { return decode[submit](m.t, m.clients[i].Pending()) }

func (m *team) register(j Slot) register {
	return register{Committed: m.server.member(j).Commit.Committed, Memory: m.server.member(j).Memory}
}

// lie changes the reply to i, and signs the version that follows from the new one.
func (m *team) lie(i Slot, answered []byte, change func(*reply)) []byte {
	a := decode[answer](m.t, answered)
	r := decode[reply](m.t, a.Reply)
	change(&r)
	e := examination{verifier: verifier{m.roster, r.Roster}}
	a.Reply, a.Receipt.Version = codec.Marshal(r), e.updateVersion(m.pending(i), r)
	return m.sign(a)
}

func (m *team) sign(a answer) []byte {
	a.Receipt.Reply = crypto.Sum(a.Reply)
	a.Receipt = a.Receipt.sign(m.roster.scope, serverKey)
	return codec.Marshal(a)
}

func decode[T any](t testing.TB, message []byte) T {
	t.Helper()
	return check.Must(codec.Canonical[T](message))(t)
}

func isFault(err error) bool {
	_, ok := errors.AsType[*Fault](err)
	return ok
}
