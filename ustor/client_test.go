package ustor

import (
	"bytes"
	"errors"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func (m *team) restore(i Slot, saved []byte) {
	m.clients[i] = check.Must(NewClient(m.roster, i, memberKeys[i], saved))(m.t)
}

func TestARestartedClientSendsTheSameBytes(t *testing.T) {
	m := newTeam(t)
	first := m.beginWrite(alice, "a")
	submitted := m.clients[alice].Pending()
	m.restore(alice, m.clients[alice].Save())
	check.Equal(t, m.clients[alice].Pending(), submitted)

	m.write(bob, "b")
	m.server = m.fork()
	check.Equal(t, m.submit(alice), first)
	check.Equal(t, m.finish(alice, first).Timestamp, 1)
}

func TestARestoredClientIsStale(t *testing.T) {
	for forgotten := 1; forgotten <= 3; forgotten++ {
		m := newTeam(t)
		m.write(alice, "kept")
		backup := m.clients[alice].Save()
		for range forgotten {
			m.write(alice, "forgotten")
		}
		m.restore(alice, backup)
		_, err := m.clients[alice].Receive(m.beginWrite(alice, "other"))
		check.Is(t, err, ErrStale)
		check.Equal(t, m.read(bob, alice), "forgotten")
	}
}

func TestAServerCannotCallASoundClientStale(t *testing.T) {
	m, other := newTeam(t), newTeamIn(t, crypto.Scope{Generation: crypto.Hash{1}})
	var shown []invocation
	for range 3 {
		for _, volume := range []*team{m, other, other} {
			for _, i := range []Slot{alice, bob} {
				answered := volume.beginWrite(i, "value")
				shown = append(shown, volume.pending(i).Op)
				volume.finish(i, answered)
			}
		}
	}
	m.beginRead(alice, bob)
	forged := m.pending(alice).Op
	forged.Timestamp++
	for _, op := range append(shown, m.pending(alice).Op, forged) {
		_, err := m.clients[alice].Receive(codec.Marshal(answer{Newer: &op}))
		check.Fails(t, err, "without proof")
	}
}

func TestANewerRosterIsFetchedFirst(t *testing.T) {
	m := newTeam(t)
	m.roster.length = 2
	behind := &testRoster{length: 1}
	m.clients[alice] = check.Must(NewClient(behind, alice, memberKeys[alice], nil))(t)
	answered := m.beginWrite(alice, "a")
	_, err := m.clients[alice].Receive(answered)
	check.Is(t, err, ErrRosterBehind)
	behind.length = 2
	m.finish(alice, answered)
}

func TestAClientRefusesMisuse(t *testing.T) {
	m := newTeam(t)
	c := m.clients[alice]
	check.Fails(t, c.Write(nil), "1 to")
	check.Fails(t, c.Write(make([]byte, MaxValue+1)), "1 to")
	check.Fails(t, c.Read(), "needs a register")
	check.Fails(t, c.Read(carol+1), "no register")
	check.Fails(t, c.Read(make([]Slot, MaxReads+1)...), "at most")
	check.Equal(t, c.Commit(), nil)
	check.OK(t, c.Read(bob))
	check.Fails(t, c.Write([]byte("a")), "pending")

	_, err := NewClient(m.roster, bob, memberKeys[alice], nil)
	check.Fails(t, err, "does not belong")
	_, err = NewClient(&testRoster{scope: crypto.Scope{Generation: crypto.Hash{1}}, length: 1}, alice, memberKeys[alice], c.Save())
	check.Fails(t, err, "another volume or generation")
}

// A reply that a member cannot decode convicts the server, so the limits of the
// encoding must admit the largest one that a correct server gives.
func TestTheLargestReplyDecodes(t *testing.T) {
	full := signedVersion{Version: make(Version, MaxSlots)}
	r := reply{Committed: full}
	for range MaxSlots {
		r.Concurrent = append(r.Concurrent, concurrent{Op: invocation{Reads: make([]Slot, MaxReads)}})
	}
	for range MaxReads {
		r.Registers = append(r.Registers, register{Committed: full, Memory: memory{Value: make([]byte, MaxValue)}})
	}
	check.Equal(t, len(decode[reply](t, codec.Marshal(r)).Registers), MaxReads)
}

func TestAHintNeedsBothSignatures(t *testing.T) {
	m := newTeam(t)
	result := m.receive(bob, m.beginWrite(bob, "b"))
	message := check.Must(m.server.Commit(bob, m.clients[bob].Commit()))(t)
	check.Equal(t, check.Must(VerifyHint(m.roster, message))(t), Hint{Slot: bob, Roster: headAt(1), Receipt: result.Receipt})

	for _, change := range []func(*hint){
		func(h *hint) { h.Member = carol },
		func(h *hint) { h.Receipt.Signature[0]++ },
		func(h *hint) { h.Roster.Hash[1]++ },
		func(h *hint) {
			h.Receipt.Version[alice].Timestamp++
			h.Receipt = h.Receipt.sign(m.roster.scope, serverKey)
		},
	} {
		h := decode[hint](t, message)
		change(&h)
		_, err := VerifyHint(m.roster, codec.Marshal(h))
		check.Fails(t, err, "not properly signed")
	}
}

// The server signs whatever the fuzzer makes of a reply, so all checks run on it.
func FuzzReply(f *testing.F) {
	m := newTeam(f)
	m.write(bob, "b")
	m.write(alice, "a")
	m.beginWrite(carol, "c")
	a := decode[answer](f, m.beginRead(alice, bob, carol))
	saved := m.clients[alice].Save()
	f.Add(a.Reply)
	f.Fuzz(func(t *testing.T, changed []byte) {
		c := check.Must(NewClient(m.roster, alice, memberKeys[alice], saved))(t)
		result, err := c.Receive(m.sign(answer{Reply: changed, Receipt: a.Receipt}))
		switch {
		case err == nil:
			check.Equal(t, string(result.Registers[0].Value)+string(result.Registers[1].Value), "bc")
		case !isFault(err) && !errors.Is(err, ErrRosterBehind):
			t.Fatal(err)
		}
	})
}

func FuzzClientInput(f *testing.F) {
	m := newTeam(f)
	m.receive(bob, m.beginWrite(bob, "b"))
	f.Add(check.Must(m.server.Commit(bob, m.clients[bob].Commit()))(f))
	answered := m.beginRead(alice, bob)
	submitted, saved := m.clients[alice].Pending(), m.clients[alice].Save()
	f.Add(answered)
	f.Add(submitted)
	f.Add(saved)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = VerifyHint(m.roster, data)
		if c, err := NewClient(m.roster, alice, memberKeys[alice], data); err == nil {
			_, _ = c.Receive(answered)
		}
		_, err := check.Must(NewClient(m.roster, alice, memberKeys[alice], saved))(t).Receive(data)
		check.Equal(t, err == nil, bytes.Equal(data, answered))
		check.Equal(t, isFault(err) || errors.Is(err, ErrStale) || isFault(Audit(m.roster, data, answered)), false)
	})
}
