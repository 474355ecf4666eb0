package probing

import (
	"context"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// withEvidence is a member that holds evidence of a size that only the first release accepts.
type withEvidence struct {
	Member
	size int
}

func (m withEvidence) Probe() ([]byte, *protocol.State, error) {
	_, s, err := m.Member.Probe()
	return faust.SignProbe(s.Roster.Scope(), s.Identity, s.Claim, make([]byte, m.size)), s, err
}

func TestAProbeGetsThroughWithWhatItCanCarry(t *testing.T) {
	t.Parallel()
	for _, size := range []int{2 << 20, wire.MaxPayload} {
		team := protocoltest.NewTeam(t, "alice", "bob")
		bob := proberOf(t, team.Member(1))
		team.Add("carol") // a stranger to bob
		carol := proberOf(t, team.Member(2))
		carol.Member = withEvidence{carol.Member, size}
		listener := check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		serving.Go(func() { peers.Serve(ctx, listener, bob) })
		_, _ = carol.Peer(t.Context(), wire.Address(listener.Addr().String()))
		stop()
		serving.Wait()
		check.Equal(t, bob.Member.State().Claim, carol.Member.State().Claim)
		check.Equal(t, len(check.Must(carol.Probe(armor.MaxPayload))(t)) > size, true) // a text has room for all of it
	}
}

func TestAProbeLeavesOutItsOldestEntries(t *testing.T) {
	t.Parallel()
	team := protocoltest.NewTeam(t, "alice", "bob", "carol")
	bob := proberOf(t, team.Member(1))
	team.Add("dave")
	alice := proberOf(t, team.Member(0))
	limit := len(check.Must(alice.Probe(armor.MaxPayload))(t)) - 1
	cut := check.Must(alice.Probe(limit))(t)
	check.Equal(t, len(cut) <= limit, true)
	check.OK(t, bob.Probed(cut))
	check.Equal(t, bob.Member.State().Roster.Head(), team.Roster.Head())
}
