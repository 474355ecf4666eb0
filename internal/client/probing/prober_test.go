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
