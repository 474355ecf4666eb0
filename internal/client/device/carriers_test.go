package device

import (
	"bytes"
	"context"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// withEvidence is a member that holds evidence of a size that only the first release accepts.
type withEvidence struct {
	*protocol.Member
	size int
}

func (m withEvidence) Probe() ([]byte, *protocol.State, error) {
	_, s, err := m.Member.Probe()
	return faust.SignProbe(s.Roster.Scope(), s.Identity, s.Claim, make([]byte, m.size)), s, err
}

func TestAProbeGetsThroughWithWhatItCanCarry(t *testing.T) {
	t.Parallel()
	for _, size := range []int{2 << 20, wire.MaxPayload} {
		alice := found(t)
		bob, _ := open(t, invite(t, alice, "bob"), Options{Addresses: []wire.Address{"127.0.0.1:1"}})
		carol, _ := open(t, invite(t, alice, "carol"), Options{}) // a stranger to bob
		check.OK(t, carol.Sync(t.Context()))
		carol.Prober.Member = withEvidence{carol.Member, size}

		listener := check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		serving.Go(func() { peers.Serve(ctx, listener, bob.Prober) })
		_, _ = carol.Prober.Peer(t.Context(), wire.Address(listener.Addr().String()))
		stop()
		serving.Wait()
		check.Equal(t, bob.Member.State().Claim, carol.Member.State().Claim)
		check.Equal(t, len(check.Must(carol.Prober.Probe(armor.MaxPayload))(t)) > size, true) // a text has room for all of it
	}
}

func TestAProbeLeavesOutItsOldestEntries(t *testing.T) {
	t.Parallel()
	alice := found(t)
	bob, _ := open(t, invite(t, alice, "bob"), Options{Addresses: []wire.Address{"127.0.0.1:1"}})
	invite(t, alice, "carol")
	check.OK(t, alice.Sync(t.Context()))
	check.OK(t, bob.Prober.Probed(check.Must(alice.Prober.Probe(armor.MaxPayload))(t)))
	invite(t, alice, "dave")
	check.OK(t, alice.Sync(t.Context()))
	limit := len(check.Must(alice.Prober.Probe(armor.MaxPayload))(t)) - 1
	cut := check.Must(alice.Prober.Probe(limit))(t)
	check.Equal(t, len(cut) <= limit, true)
	check.OK(t, bob.Prober.Probed(cut))
	check.Equal(t, bob.Member.State().Roster.Head(), alice.Member.State().Roster.Head())
}

func TestTheLargestPayloadFitsAText(t *testing.T) {
	t.Parallel()
	const part = 64
	text := armor.Block(armor.Evidence, bytes.Repeat([]byte{1}, armor.MaxPayload/part))
	check.Equal(t, part*len(text) <= armor.MaxText, true)
}
