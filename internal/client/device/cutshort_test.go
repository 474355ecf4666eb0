package device

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// diesOnArrival follows a ticket up to the step that makes the move durable, and restarts.
func (p *person) diesOnArrival(text []byte) {
	t, ctx := p.t, p.t.Context()
	ticket := check.Must(findOne(armor.Ticket, ticketFormat, text))(t)
	s := p.seatIn(check.Must(p.fetchGeneration(ctx, ticket))(t), ticket.Server.Addresses)
	c := check.Must(p.carry(ctx, s))(t)
	p.close()
	p.openWith(p.dir, Options{Isolated: true})
	check.OK(t, p.succeed(ctx, s, c, p.knownHeads(), s.keys))
	p.restart()
}

func TestAMoveBetweenSiblingsThatIsCutShortLosesNothing(t *testing.T) {
	t.Parallel()
	alice, carol, bob, b := clonedInASibling(t)
	alice.diesOnArrival(b)
	cutShort := alice.syncNow(t.Context())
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

func TestOtherRostersPushNoRemovalOut(t *testing.T) {
	t.Parallel()
	alice, mallory, bob, ticket := rivals(t)
	check.OK(t, bob.follows(ticket))
	check.Fails(t, bob.imports(alice.note()))
	elsewhere, p := newSite(t), mallory.people.Load()
	for range maxBranches {
		check.OK(t, mallory.locked(func() error { mallory.ledger.Part.Next = nil; return nil }))
		sibling := check.Must(mallory.found(t.Context(), elsewhere.url, mallory.currentRoster()))(t)
		check.OK(t, bob.locked(func() error { return bob.learn(sibling) }))
	}
	bob.restart()
	bob.writes("secret", "for the team only")
	check.Fails(t, bob.syncNow(t.Context()), "faustfs remove team mallory")
	check.Equal(t, mallory.exposes("for the team only", p.keys), false)
}

func TestARemovalStopsTheOfferOfBlocksUnderTheOldKey(t *testing.T) {
	t.Parallel()
	alice, _, bob := twoAdmins(t)
	ticket := alice.movesTo(newSite(t))
	check.OK(t, bob.follows(ticket))
	bob.close()
	bob.openWith(bob.dir, Options{Isolated: true})
	bob.writes("large", noise(4<<20))
	before := len(serversBlocks(t, alice.Device))
	check.Fails(t, bob.resupply(duringTheCopy(t, func() {
		for tries := 0; tries < 1000 && len(serversBlocks(t, alice.Device)) <= before+1; tries++ { // or else the server refuses the first upload
			time.Sleep(20 * time.Millisecond)
		}
		alice.removes("carol")
		check.OK(t, bob.imports(alice.note()))
	})), "run the same command again")
}
