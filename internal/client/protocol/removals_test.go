package protocol_test

import (
	"testing"

	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestOtherRostersPushNoRemovalOut(t *testing.T) {
	t.Parallel()
	const alice, mallory, bob = 0, 1, 2
	old := protocoltest.NewTeam(t, "alice", "mallory", "bob")
	mallorys := old.Renew(mallory, generation.Note{})
	old.Remove(alice, mallory)
	m := mallorys.Member(bob)
	check.OK(t, m.Learn(old.Roster))
	for range 20 {
		check.OK(t, m.Learn(mallorys.Renew(mallory, generation.Note{}).Roster))
	}
	check.Fails(t, m.State().Barred, "faustfs remove team mallory")
	check.Fails(t, check.Must(protocol.Open(m.Config))(t).State().Barred, "faustfs remove team mallory")
}
