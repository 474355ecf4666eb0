package roster

import (
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestAGenerationKeepsMembersAndKeys(t *testing.T) {
	old := newVolume(t)
	old.join(bob, Guest{Name: "bob"})
	keys := old.keys(bob)
	old.add(old.Close(alice, keys, []byte("moved"), now))
	by, closed := old.Closed()
	check.Equal(t, by == 0 && closed && string(old.ClosingNote(keys)) == "moved", true)
	_, err := old.proposeRemoval(alice, bob)
	check.Fails(t, err, "has moved")

	v := old.fork()
	v.renew(alice)
	r := check.Must(Load(v.Entries(0)))(t)
	_, note := r.Renewal(keys)
	_, closed = r.Closed()
	check.Equal(t, string(note) == "note" && !closed && r.Server() == otherServer.Public() && r.Includes(old.Roster), true)
	check.Equal(t, r.Scope().Volume == old.Scope().Volume && r.Scope().Generation == r.Head().Hash && r.Start() == r.Head().Length, true)
	check.Equal(t, v.keys(bob), keys)
	check.Equal(t, old.Includes(r), false)
}

func TestAGenerationStartsOnlyOnTheServerThatItNames(t *testing.T) {
	v := newVolume(t)
	e := check.Must(v.Renew(alice, v.keys(alice), server.Public(), ustor.Receipt{}, nil, now))(t)
	_, err := v.offer(e)
	check.Fails(t, err, "token")
	_, err = v.Endorse(e, Host{Identity: otherServer})
	check.Fails(t, err, "another server")
}

func TestARunningMemberNeverSlipsIntoTheNextGeneration(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	next, c := v.fork(), v.client(bob)
	renewal := next.renew(alice)
	for range 2 { // the second time, the old generation has an entry in that place
		scope := v.Scope()
		check.Is(t, v.Extend(0, next.Entries(0), c.Endorsed), ErrRenewed)
		check.Equal(t, v.Scope(), scope)
		v.invite(alice, Guest{Name: "carol"})
	}
	check.Fails(t, v.Extend(3, []Entry{sign(v.scope, bob, v.open(renewal, nil))}, c.Endorsed), "does not follow")
	check.OK(t, c.Err())

	// Nor do the old generation's entries mean anything against the new server.
	c = next.client(bob)
	check.OK(t, next.Extend(0, next.Entries(0), c.Endorsed))
	check.Fails(t, next.Extend(0, v.Entries(0), c.Endorsed), "server's signature")
	check.OK(t, c.Err())
}

func TestAGenerationThatOmitsARemovalIsRefused(t *testing.T) {
	v := newVolume(t)
	v.join(mallory, Guest{Name: "mallory", Admin: true})
	decoy := v.invite(mallory, Guest{Name: "decoy"})
	plain, disguised := v.fork(), v.fork()
	removal := v.open(v.remove(alice, mallory), nil).Remove

	plain.renew(mallory)
	check.Equal(t, plain.Includes(v.Roster), false)

	// With the server's help, mallory puts the true epoch into a removal of her own choice.
	b := disguised.open(disguised.proposeRemoval(mallory, decoy))
	b.Remove.KeyCheck, b.Remove.Previous, b.Remove.Wrapped[1] = removal.KeyCheck, removal.Previous, removal.Wrapped[1]
	disguised.add(sign(v.scope, mallory, b), nil)
	check.Equal(t, disguised.keys(alice), v.keys(alice))
	check.Equal(t, disguised.Includes(v.Roster), false)

	// A fork after the last removal loses none.
	sound := v.fork()
	v.invite(alice, Guest{Name: "carol"})
	sound.renew(alice)
	check.Equal(t, sound.Includes(v.Roster), true)
}
