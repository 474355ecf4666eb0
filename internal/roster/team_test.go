package roster

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

var (
	now = time.Unix(1_800_000_000, 0)

	server, otherServer, alice, bob, carol, mallory = newKey(), newKey(), newKey(), newKey(), newKey(), newKey()
)

func newKey() *crypto.Identity { return crypto.NewIdentity(crypto.NewSecret()) }

// A volume is the roster on a server whose members have done no operations. Alice is its founder.
type volume struct {
	*Roster
	t testing.TB
}

func newVolume(t testing.TB) volume {
	v := volume{&Roster{}, t}
	check.Must(v.Endorse(check.Must(Found(alice, server.Public(), "team", "alice", Format1, now))(t), Host{Identity: server}))(t)
	return v
}

func (v volume) fork() volume { return volume{v.Clone(), v.t} }

func (v volume) offer(e Entry) (Entry, error) {
	return v.Endorse(e, Host{Identity: server, Mark: func(ustor.Slot) ustor.Mark { return ustor.Mark{} }})
}

func (v volume) add(e Entry, err error) Entry {
	v.t.Helper()
	check.OK(v.t, err)
	return check.Must(v.offer(e))(v.t)
}

func (v volume) keys(id *crypto.Identity) Keys {
	v.t.Helper()
	return check.Must(v.Keys(id))(v.t)
}

func (v volume) proposeGuest(admin, key *crypto.Identity, guest Guest) (Entry, error) {
	guest.Key, guest.Recipient = key.Public(), key.Recipient()
	return v.Invite(admin, v.keys(admin), guest, ustor.Receipt{}, now)
}

func (v volume) invite(admin *crypto.Identity, guest Guest) *crypto.Identity {
	v.t.Helper()
	key := newKey()
	v.add(v.proposeGuest(admin, key, guest))
	return key
}

func (v volume) join(id *crypto.Identity, guest Guest) {
	v.t.Helper()
	v.add(v.Enrol(v.invite(alice, guest), id, now))
}

// proposeRemoval is for a member or a guest.
func (v volume) proposeRemoval(admin, id *crypto.Identity) (Entry, error) {
	m, _ := v.Member(id.Public())
	i, _ := v.Invitation(id.Public())
	return v.Remove(admin, v.keys(admin), max(m.Position, i.Position), ustor.Mark{}, now)
}

func (v volume) remove(admin, id *crypto.Identity) Entry {
	v.t.Helper()
	return v.add(v.proposeRemoval(admin, id))
}

func (v volume) renew(admin *crypto.Identity) Entry {
	v.t.Helper()
	e := check.Must(v.Renew(admin, v.keys(admin), otherServer.Public(), ustor.Receipt{}, []byte("note"), now))(v.t)
	return check.Must(v.Endorse(e, Host{Identity: otherServer}))(v.t)
}

// open returns the body of a proposal, for a test to change.
func (v volume) open(e Entry, err error) body {
	v.t.Helper()
	check.OK(v.t, err)
	return check.Must(e.decode())(v.t)
}

// endorseBlindly is a server that signs any entry as the next one.
func (v volume) endorseBlindly(e Entry) Entry {
	head := e.EndorsementAt(v.Head().Length + 1).Head
	scope := v.scope
	if b, _ := e.decode(); b.Found != nil {
		scope = crypto.Scope{Volume: b.Found.Volume, Generation: head.Hash}
	}
	e.Endorsement = faust.Endorse(scope, server, head).Signature
	return e
}

// refuses checks that a member does not take e, though the server has signed it.
func (v volume) refuses(e Entry, why string) {
	v.t.Helper()
	before := v.Clone()
	check.Fails(v.t, v.Append(v.endorseBlindly(e)), why)
	check.Equal(v.t, v.Roster, before)
}
