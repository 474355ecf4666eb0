package faust

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

type cut = []ustor.Timestamp

func TestFigure2(t *testing.T) {
	m := newTeam(t)
	for timestamp := 1; timestamp <= 9; timestamp++ {
		m.write(alice)
		if timestamp <= 3 { // and then carlos goes to sleep
			m.dummyRead(carlos)
		}
		if timestamp <= 8 {
			m.dummyRead(bob)
		}
	}
	m.dummyRead(alice)
	check.Equal(t, m.cut(alice), cut{10, 8, 3})

	m.dummyRead(bob)
	m.dummyRead(alice)
	check.Equal(t, m.cut(alice), cut{11, 10, 3})

	m.dummyRead(carlos)
	m.dummyRead(alice)
	m.restore(alice, m.clients[alice].Save())
	check.Equal(t, m.cut(alice), cut{12, 10, 11})
}

// Bob's second read returns alice's write, which his first did not. Neither is
// told that anything is stable, and one probe shows the fork.
func TestFigure3(t *testing.T) {
	m := newTeam(t)
	bobs := m.fork()
	begun := m.clients[alice].Write([]byte("u"))
	submitted := m.clients[alice].Pending()
	check.Must(m.complete(alice, begun))(t)

	read := func() string {
		check.OK(t, m.clients[bob].Read(alice))
		answer := check.Must(bobs.Submit(bob, m.clients[bob].Pending()))(t).Answer()
		return string(check.Must(m.clients[bob].Receive(answer))(t).Registers[0].Value)
	}
	check.Equal(t, read(), "")
	check.Must(bobs.Submit(alice, submitted))(t)
	check.Equal(t, read(), "u")
	check.Equal(t, [2]cut{m.cut(alice), m.cut(bob)}, [2]cut{{1, 0, 0}, {0, 2, 0}})
	m.convicted(alice, m.probe(bob, alice), "forked the history")
}

func TestDummyReadsReachEveryMemberOfALargeTeam(t *testing.T) {
	const last = ustor.MaxReads + 5
	m := newTeamOf(t, last+1, crypto.Scope{})
	m.write(alice)
	m.dummyRead(last)
	m.dummyRead(alice)
	m.dummyRead(bob)
	check.Equal(t, m.clients[alice].Stable(last), 0)
	m.dummyRead(alice)
	check.Equal(t, m.clients[alice].Stable(last), 1)
	m.dummyRead(alice)
	check.Equal(t, m.clients[alice].Stable(bob), 2)
}

func TestAHintMakesStableOrShowsAFork(t *testing.T) {
	m := newTeam(t)
	m.write(alice)
	check.Equal(t, check.Must(m.clients[alice].Hint(m.dummyRead(bob)))(t), bob)
	check.Equal(t, m.cut(alice), cut{1, 1, 0})

	_, err := m.clients[alice].Hint(m.split())
	m.convicted(alice, err, "forked the history")
	check.Equal(t, m.cut(alice), cut{2, 1, 0})
}

func TestAPendingOperationIsNotStable(t *testing.T) {
	m := newTeam(t)
	c := m.clients[alice]
	check.OK(t, c.Write([]byte("a")))
	answer := check.Must(m.server.Submit(alice, c.Pending()))(t).Answer()
	check.Must(c.Hint(m.dummyRead(bob)))(t)
	check.Equal(t, m.cut(alice), cut{0, 0, 0})
	check.Must(c.Receive(answer))(t)
	check.Equal(t, m.cut(alice), cut{1, 1, 0})
}

func TestANewcomerCannotBeStartedInThePast(t *testing.T) {
	m := newTeam(t)
	past := m.fork()
	m.write(alice)
	witness := m.clients[alice].Claim().Receipt
	check.OK(t, m.clients[bob].Witness(witness))
	witness.Signature[0]++
	check.Fails(t, m.clients[bob].Witness(witness), "signature")

	m.server = past
	_, err := m.complete(bob, m.clients[bob].DummyRead())
	m.convicted(bob, err, "forked the history")
	check.Equal(t, m.clients[bob].Timestamp(), 0)
}

func TestARestoredDeviceIsStaleAndAccusesNobody(t *testing.T) {
	m := newTeam(t)
	m.write(alice)
	backup := m.clients[alice].Save()
	m.write(alice)
	m.write(alice)
	hint := m.dummyRead(bob)
	m.restore(alice, backup)

	c := m.clients[alice]
	_, err := c.Hint(hint)
	check.Is(t, err, ErrAhead)
	check.Is(t, m.probe(bob, alice), ErrAhead)
	check.OK(t, c.Err())
	check.Equal(t, m.server.Extends(c.Claim().Receipt.Version), true)

	_, err = m.complete(alice, c.Write([]byte("other")))
	check.Is(t, err, ustor.ErrStale)
	m.restore(alice, c.Save())
	check.Is(t, m.clients[alice].DummyRead(), ustor.ErrStale)
	check.Equal(t, m.clients[alice].Evidence(), nil)
	check.OK(t, m.probe(alice, bob))
}

func TestAServerThatDisownsItsReceiptIsConvicted(t *testing.T) {
	m := newTeam(t)
	m.write(alice)
	c := m.clients[alice]
	claim := c.Claim()
	check.Fails(t, c.Disowned(claim, claim.Disown(m.roster.scope, keyOf(bob))), "signature")
	check.OK(t, c.Err())
	m.convicted(alice, c.Disowned(claim, claim.Disown(m.roster.scope, serverKey)), "lost history")
}

func FuzzSavedState(f *testing.F) {
	m := newTeam(f)
	hint := m.write(bob)
	m.dummyRead(alice)
	f.Add(m.clients[alice].Save())
	f.Fuzz(func(t *testing.T, saved []byte) {
		if c, err := NewClient(m.roster, alice, keyOf(alice), saved); err == nil {
			_, _ = c.Hint(hint)
			_ = c.DummyRead()
			check.Must(NewClient(m.roster, alice, keyOf(alice), c.Save()))(t)
		}
	})
}
