package faust

import (
	"slices"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestProbesAloneMakeOperationsStable(t *testing.T) {
	m := newTeam(t)
	old := m.clients[bob].Probe()
	m.write(alice)
	check.OK(t, m.probe(alice, bob))
	check.OK(t, m.probe(bob, carlos))
	check.OK(t, m.probe(carlos, alice))
	check.Equal(t, m.cut(alice), cut{1, 0, 1})
	check.OK(t, m.probe(bob, alice))
	check.Must(m.clients[alice].Probed(old))(t)
	check.Equal(t, m.cut(alice), cut{1, 1, 1})
	check.Equal(t, m.clients[alice].SharedRoster(bob), 1)
}

func TestOneMembersFailureReachesTheOthers(t *testing.T) {
	m := newTeam(t)
	m.split()
	m.convicted(bob, m.probe(alice, bob), "forked the history")
	m.convicted(carlos, m.probe(bob, carlos), "forked the history")
	m.convicted(alice, m.probe(carlos, alice), "forked the history")
}

func TestAProbeShowsAForkedRoster(t *testing.T) {
	m := newTeam(t)
	m.rosters[alice].entries, m.rosters[bob].entries = "fa", "fbb"
	check.Is(t, m.probe(bob, alice), ustor.ErrRosterBehind)
	m.convicted(bob, m.probe(alice, bob), "forked the roster")
	m.convicted(alice, m.probe(bob, alice), "forked the roster")
}

func TestAForkShowsWithoutTheSendersRoster(t *testing.T) {
	m := newTeam(t)
	m.split()
	m.rosters[bob].entries = "fb"
	m.convicted(alice, m.probe(bob, alice), "forked the history")
}

func TestARemovedMembersWordIsVoidButItsProofIsNot(t *testing.T) {
	m := newTeam(t)
	m.write(alice)
	check.OK(t, m.probe(alice, carlos))
	m.split()
	m.rosters[alice].entries = "fr"
	check.Is(t, m.probe(carlos, alice), ErrRemoved)
	check.Equal(t, m.clients[alice].Stable(carlos), 0)

	check.OK(t, m.probe(bob, carlos))
	m.convicted(alice, m.probe(carlos, alice), "forked the history")
}

// The server signs a version that is greater than both sides of its fork, and carlos passes it on.
func TestAVersionFromTheFutureCoversNoFork(t *testing.T) {
	m := newTeam(t)
	m.split()
	future := m.clients[alice].Claim()
	future.Receipt = ustor.Receipt{Version: slices.Repeat(future.Receipt.Version, 3)}
	for slot := range future.Receipt.Version {
		future.Receipt.Version[slot].Timestamp = 1000
	}
	future.Receipt.Signature = serverKey.Sign(m.roster.scope, "ustor receipt", codec.Marshal(future.Receipt))
	for _, i := range []ustor.Slot{alice, bob} {
		_, err := m.clients[i].Probed(m.forge(carlos, probe{Claim: future}))
		check.Is(t, err, ErrAhead)
	}
	m.convicted(alice, m.probe(bob, alice), "forked the history")
}

func TestAForgedProbeChangesNothing(t *testing.T) {
	m, other := newTeam(t), newTeamOf(t, 3, crypto.Scope{Volume: [16]byte{1}})
	m.write(alice)
	m.dummyRead(bob)
	other.split()
	check.Is(t, other.probe(alice, bob), ErrFailed)
	claim, foreign := m.clients[bob].Claim(), other.clients[bob].Claim()
	raised := claim
	raised.Receipt.Version = slices.Clone(claim.Receipt.Version)
	raised.Receipt.Version[bob].Timestamp++
	whole := m.clients[bob].Probe()

	before := m.clients[alice].Save()
	for name, message := range map[string][]byte{
		"cut off":                       whole[:len(whole)-1],
		"from a stranger":               m.forge(7, probe{Claim: claim}),
		"of another volume":             other.clients[bob].Probe(),
		"with a raised version":         m.forge(bob, probe{Claim: raised}),
		"with a foreign version":        m.forge(bob, probe{Claim: Claim{Roster: claim.Roster, Receipt: foreign.Receipt}}),
		"with a foreign roster":         m.forge(bob, probe{Claim: Claim{Roster: foreign.Roster, Receipt: claim.Receipt}}),
		"with foreign evidence":         m.forge(bob, probe{Claim: claim, Evidence: other.clients[bob].Evidence()}),
		"with nonsense as its evidence": m.forge(bob, probe{Claim: claim, Evidence: Evidence("it lied")}),
	} {
		t.Run(name, func(t *testing.T) {
			_, err := m.clients[alice].Probed(message)
			check.Is(t, err, ErrForged)
			check.Equal(t, m.clients[alice].Save(), before)
		})
	}
}

// Bob signs whatever the fuzzer makes of his probe.
func FuzzProbe(f *testing.F) {
	m := newTeam(f)
	m.write(alice)
	m.write(bob)
	claim, saved := m.clients[bob].Claim(), m.clients[alice].Save()
	f.Add(m.clients[bob].Probe())
	f.Add(probeFormat.Encode(probe{Claim: claim}))
	f.Add(probeFormat.Encode(probe{Claim: claim, Evidence: proofFormat.Encode(proof{Lost: &lost{Claim: claim}})}))
	f.Fuzz(func(t *testing.T, data []byte) {
		c := check.Must(NewClient(m.roster, alice, keyOf(alice), saved))(t)
		_, _ = c.Probed(data)
		_, _ = c.Probed(m.signProbe(bob, data))
		check.OK(t, c.Err())
	})
}
