package device

import (
	"bytes"
	"context"
	"sync"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// holdEvidence gives a device evidence of a size that only the first release accepts.
func holdEvidence(t *testing.T, d *Device, size int) {
	t.Helper()
	d.mu.Lock()
	defer d.mu.Unlock()
	format := codec.Format[map[int]cbor.RawMessage]{Name: "faust client", Number: 1}
	state := check.Must(format.Decode(d.faust.Save()))(t)
	state[6] = codec.Marshal(make([]byte, size))
	d.faust = check.Must(faust.NewClient(d.roster, d.self().Slot, d.people.Load().identity, format.Encode(state)))(t)
}

func TestAProbeGetsThroughWithWhatItCanCarry(t *testing.T) {
	t.Parallel()
	for _, size := range []int{2 << 20, wire.MaxPayload} {
		alice := found(t)
		bob, _ := open(t, invite(t, alice, "bob"), Options{Addresses: []wire.Address{"127.0.0.1:1"}})
		carol, _ := open(t, invite(t, alice, "carol"), Options{}) // a stranger to bob
		check.OK(t, carol.Sync(t.Context()))
		holdEvidence(t, carol, size)

		listener := check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
		ctx, stop := context.WithCancel(t.Context())
		var serving sync.WaitGroup
		serving.Go(func() { peers.Serve(ctx, listener, prober{device: bob}) })
		_, _ = carol.ProbePeer(t.Context(), wire.Address(listener.Addr().String()))
		stop()
		serving.Wait()
		check.Equal(t, bob.claim(), carol.claim())
		check.Equal(t, len(check.Must(carol.probe())(t)) > size, true) // a text has room for all of it
	}
}

func TestAProbeLeavesOutItsOldestEntries(t *testing.T) {
	t.Parallel()
	alice := found(t)
	bob, _ := open(t, invite(t, alice, "bob"), Options{Addresses: []wire.Address{"127.0.0.1:1"}})
	invite(t, alice, "carol")
	check.OK(t, alice.Sync(t.Context()))
	check.Must(bob.probed(check.Must(alice.probe())(t)))(t)
	invite(t, alice, "dave")
	check.OK(t, alice.Sync(t.Context()))
	limit := len(check.Must(alice.probe())(t)) - 1
	cut := check.Must(alice.probeWithin(limit))(t)
	check.Equal(t, len(cut) <= limit, true)
	check.Must(bob.probed(cut))(t)
	check.Equal(t, bob.currentRoster().Head(), alice.currentRoster().Head())
}

func TestTheLargestPayloadFitsAText(t *testing.T) {
	t.Parallel()
	const part = 64
	text := armor.Block(armor.Evidence, bytes.Repeat([]byte{1}, armor.MaxPayload/part))
	check.Equal(t, part*len(text) <= armor.MaxText, true)
}
