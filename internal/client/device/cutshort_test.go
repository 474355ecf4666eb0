package device

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// diesAfterTheMove is a volume that takes the step which makes a move durable, and no other.
type diesAfterTheMove struct {
	*volume.Volume
	moved bool
}

func (v *diesAfterTheMove) Become(ctx context.Context, s volume.Succession) error {
	if v.moved {
		return errors.New("the power is cut")
	}
	v.moved = true
	return v.Volume.Become(ctx, s)
}

func (p *person) diesOnArrival(ticket []byte) {
	p.Recovery.Mover.Volume = &diesAfterTheMove{Volume: p.Volume}
	check.Fails(p.t, p.follows(ticket), "the power is cut")
	p.restart()
}

func TestAMoveBetweenSiblingsThatIsCutShortLosesNothing(t *testing.T) {
	t.Parallel()
	alice, carol, bob, b := clonedInASibling(t)
	alice.diesOnArrival(b)
	cutShort := alice.Exchange.SyncNow(t.Context())
	check.OK(t, bob.follows(b))
	bob.writes("bob's", "2")
	converge(bob, carol)
	check.OK(t, alice.follows(b))
	alice.restart()
	converge(alice, bob, carol)
	for _, p := range []*person{alice, bob, carol} {
		p.holds(map[string]string{"clone's": "1", "bob's": "2"})
		check.Equal(t, p.said(events.Damaged), "")
	}
	check.Fails(t, cutShort, "cut short", "faustfs recover team")
}

func TestARemovalStopsTheOfferOfBlocksUnderTheOldKey(t *testing.T) {
	t.Parallel()
	alice, _, bob := twoAdmins(t)
	ticket := alice.movesTo(newSite(t))
	check.OK(t, bob.follows(ticket))
	bob.close()
	bob.openWith(bob.Dir, Options{Isolated: true})
	bob.writes("large", noise(4<<20))
	before := len(serversBlocks(t, alice.Device))
	_, err := bob.Recovery.Follow(duringTheCopy(t, func() {
		for tries := 0; tries < 1000 && len(serversBlocks(t, alice.Device)) <= before+1; tries++ { // or else the server refuses the first upload
			time.Sleep(20 * time.Millisecond)
		}
		alice.removes("carol")
		check.OK(t, bob.imports(alice.note()))
	}), ticket)
	check.Fails(t, err, "run the same command again")
}
