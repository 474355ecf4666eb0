package probing

import (
	"fmt"
	"testing"

	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func proberOf(t testing.TB, m *protocol.Member) Prober {
	t.Helper()
	heads := &exchange.Heads{State: m.State, Store: m.Store, Events: m.Events, Merged: func() records.Clock { return nil }}
	check.OK(t, heads.Load())
	return Prober{Member: m, Heads: heads.View, Events: m.Events}
}

func TestAParcelCountsOnlyAsItsSenderSignedIt(t *testing.T) {
	t.Parallel()
	left := protocoltest.NewTeam(t, "alice", "bob")
	right := left.Fork()
	bobs := func() parcel {
		return check.Must(parcelFormat.Decode(check.Must(proberOf(t, right.Member(1)).Probe(armor.MaxPayload))(t)))(t)
	}
	early := bobs()
	left.Add("carol")
	right.Add("dave")
	alice, late := proberOf(t, left.Member(0)), bobs()
	rival, _ := right.Roster.Endorsement(left.Roster.Head().Length)

	for n, forged := range []parcel{
		{Scope: late.Scope, Start: 1, Shared: late.Shared, Entries: late.Entries, Probe: []byte("unsigned")},
		{Scope: late.Scope, Start: 1, Shared: late.Shared, Entries: late.Entries, Probe: early.Probe},
		{Scope: late.Scope, Start: 1, Shared: rival, Probe: early.Probe},
		{Scope: late.Scope, Start: 1, Shared: rival, Entries: early.Entries, Probe: early.Probe},
	} {
		check.Fails(t, fmt.Errorf("parcel %d: %w", n, alice.Probed(parcelFormat.Encode(forged))), "forged")
		check.OK(t, alice.Member.State().Halted)
	}
	check.Equal(t, fault.KindOf(alice.Probed(parcelFormat.Encode(late))), fault.Failed)
}

func note(t *testing.T, r Prober) []byte { return []byte(check.Must(r.Export())(t)) }

// hiddenRemoval returns alice, who has removed mallory, and bob, who has not heard of it.
func hiddenRemoval(t *testing.T) (alice, bob Prober) {
	team := protocoltest.NewTeam(t, "alice", "bob", "mallory")
	bob = proberOf(t, team.Member(1))
	team.Remove(0, 2)
	return proberOf(t, team.Member(0)), bob
}

func TestAProbeThatLacksARemovalIsNotConsistent(t *testing.T) {
	t.Parallel()
	alice, bob := hiddenRemoval(t)
	outdated := note(t, bob)
	senders, err := alice.Import(outdated)
	check.Equal(t, len(senders), 0)
	check.Equal(t, fault.ExitCode(err), 1)
	check.Fails(t, err, "bob", "mallory", "faustfs probe export team")
	check.Must(bob.Import(note(t, alice)))(t)
	check.Equal(t, len(bob.Member.State().Keys), 2)
	check.Equal(t, check.Must(alice.Import(append(outdated, note(t, bob)...)))(t), []string{"bob"})
	check.Must(alice.Import(outdated))(t)
}

// Any change to a probe leaves the member running.
func FuzzProbe(f *testing.F) {
	team := protocoltest.NewTeam(f, "alice", "bob")
	bob := proberOf(f, team.Member(1))
	team.Add("carol")
	f.Add(check.Must(proberOf(f, team.Member(0)).Probe(armor.MaxPayload))(f))
	f.Fuzz(func(t *testing.T, message []byte) {
		_ = bob.Probed(message)
		check.OK(t, bob.Member.State().Halted)
	})
}
