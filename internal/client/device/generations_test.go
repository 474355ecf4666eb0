package device

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// nowhere is an address at which no server listens.
var nowhere = &site{address: "127.0.0.1:1"}

// startsApart starts a generation without closing the present one.
func (p *person) startsApart() (ticket []byte) {
	p.t.Helper()
	p.at(nowhere)
	return p.movesTo(newSite(p.t))
}

// duringTheCopy returns a context that does something once blocks have begun to go up.
func duringTheCopy(t *testing.T, act func()) context.Context {
	once := sync.OnceFunc(act)
	return progress.With(t.Context(), func(r progress.Report) {
		if r.Stage == "copying" {
			once()
		}
	})
}

// rivals returns a team in which mallory has started a generation while bob was offline, and has been removed since.
func rivals(t *testing.T) (alice, mallory, bob *person, ticket []byte) {
	alice = newSite(t).founder(t, "alice")
	mallory, bob = alice.bringIn("mallory", true), alice.bringIn("bob", true)
	converge(alice, mallory, bob)
	bob.at(nowhere)
	ticket = mallory.startsApart()
	alice.removes("mallory")
	return alice, mallory, bob, ticket
}

func TestARemovalThatTheOldServerShowsStopsAFollower(t *testing.T) {
	t.Parallel()
	_, mallory, bob, ticket := rivals(t)
	bob.writes("secret", "for the team only")
	check.Must(bob.Exchange.Fold(t.Context()))(t)
	bob.restart()
	check.Fails(t, bob.follows(ticket), "omits a removal", "faustfs remove team mallory")
	check.Equal(t, mallory.exposes("for the team only", mallory.Member.State().Keys), false)
	bob.syncs()
}

func TestARemovalLearntDuringTheCopyStopsTheMove(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"follow", "recover", "join"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			alice, mallory, bob, ticket := rivals(t)
			bob.writes("large", noise(2<<20))
			before := bob.Member.State().Roster.Scope()
			ctx := duringTheCopy(t, func() { _ = bob.imports(alice.note()) })
			var err error
			switch command {
			case "follow":
				_, err = bob.Recovery.Follow(ctx, ticket)
			case "recover":
				_, err = bob.Recovery.Recover(ctx, newSite(t).url)
			case "join":
				_, err = bob.Recovery.Rejoin(ctx, mallory.invitation("bob2", false))
			}
			check.Fails(t, err, "omits a removal")
			check.Equal(t, bob.Member.State().Roster.Scope(), before)
		})
	}
}

func TestARemovalLearntAfterTheMoveStopsPublishing(t *testing.T) {
	t.Parallel()
	alice, mallory, bob, ticket := rivals(t)
	check.OK(t, bob.follows(ticket))
	check.Fails(t, bob.imports(alice.note()))
	bob.writes("secret", "for the team only")
	for range 2 {
		check.Fails(t, bob.Exchange.SyncNow(t.Context()), "faustfs remove team mallory")
		check.Equal(t, mallory.exposes("for the team only", mallory.Member.State().Keys), false)
		bob.restart()
	}

	bob.removes("mallory")
	check.OK(t, alice.follows(ticket))
	converge(bob, alice)
	alice.holds(map[string]string{"secret": "for the team only"})
	check.Equal(t, alice.exposes("for the team only", mallory.Member.State().Keys), false)
}

func TestARemovedAdminStopsNobody(t *testing.T) {
	t.Parallel()
	alice, mallory, bob, ticket := rivals(t)
	mallory.removes("alice")
	bob.restart()
	check.Fails(t, bob.follows(ticket), "omits a removal")
	bob.syncs()

	// Nor does it help her to have a key of her own making remove her.
	mallory.bringIn("puppet", true).removes("mallory")
	check.Fails(t, bob.follows(ticket), "omits a removal", "puppet")
	converge(alice, bob)
}

// twoAdmins returns a team in which only bob is no admin.
func twoAdmins(t *testing.T) (alice, carol, bob *person) {
	alice = newSite(t).founder(t, "alice")
	carol, bob = alice.bringIn("carol", true), alice.bringIn("bob", false)
	converge(alice, carol, bob)
	return alice, carol, bob
}

func TestSiblingGenerations(t *testing.T) {
	t.Parallel()
	alice, carol, bob := twoAdmins(t)
	a, b := alice.startsApart(), carol.startsApart()
	check.OK(t, bob.follows(a))
	bob.writes("in a", "1")
	bob.writes("dropped", "2")
	converge(bob, alice)
	check.OK(t, bob.follows(b))
	bob.unlinks("dropped")
	bob.writes("in b", "3")
	converge(bob, carol)
	check.Fails(t, bob.imports(alice.note()), "faustfs recover team --server")
	check.Fails(t, bob.follows(a), "has left", "faustfs recover team --server")
	bob.syncs()

	alice.writes("alice's", "4")
	c := alice.movesTo(newSite(t))
	check.OK(t, bob.follows(c))
	check.OK(t, carol.follows(c))
	converge(alice, bob, carol)
	for _, p := range []*person{alice, bob, carol} {
		p.holds(map[string]string{"in a": "1", "in b": "3", "alice's": "4"})
		check.Equal(t, p.said(events.Fail)+p.said(events.Stale), "")
	}
}

func TestAShorterSiblingCanBeJoined(t *testing.T) {
	t.Parallel()
	alice, carol, bob := twoAdmins(t)
	carol.at(nowhere)
	for _, name := range []string{"x", "y", "z"} {
		alice.invitation(name, false)
	}
	check.OK(t, bob.follows(alice.startsApart()))
	bob.writes("file", "1")
	carol.startsApart()
	check.Must(bob.Recovery.Rejoin(t.Context(), carol.invitation("bob2", false)))(t)
	carol.syncs()
	carol.holds(map[string]string{"file": "1"})
}

// A generation that starts at the same position as an earlier one gives a member the same actor again.
func TestAnActorThatComesBackGivesOutNoDotTwice(t *testing.T) {
	t.Parallel()
	alice, carol, bob := twoAdmins(t)
	carol.at(nowhere)
	alice.invitation("x", false)
	long, short := alice.startsApart(), carol.startsApart()
	check.OK(t, bob.follows(long))
	bob.at(nowhere)
	bob.writes("first", "1")
	actor, given := bob.Member.State().Actor, check.Must(bob.Exchange.Fold(t.Context()))(t).Snapshot.Clock[bob.Member.State().Actor]
	check.OK(t, bob.follows(short))
	check.OK(t, bob.follows(carol.movesTo(newSite(t))))
	check.Equal(t, bob.Member.State().Actor, actor)
	bob.writes("second", "2")
	check.Equal(t, check.Must(bob.Exchange.Fold(t.Context()))(t).Snapshot.Clock[actor] > given, true)
	converge(bob, carol)
	carol.holds(map[string]string{"first": "1", "second": "2"})
}

func TestAMoveToAServerThatIsGoneCanBeMadeAgain(t *testing.T) {
	t.Parallel()
	alice := newSite(t).founder(t, "alice")
	bob, next := alice.bringIn("bob", true), newSite(t)
	alice.movesTo(next)
	_, err := bob.Recovery.Recover(t.Context(), newSite(t).url)
	check.Equal(t, fault.KindOf(err), fault.Offline)
	check.Fails(t, err, "has moved")
	next.stop()
	check.OK(t, alice.follows(bob.movesTo(newSite(t))))
}

// clonedInASibling returns a team in which alice has merged a file by a clone of bob in
// her generation, and the ticket for carol's.
func clonedInASibling(t *testing.T) (alice, carol, bob *person, ticket []byte) {
	alice, carol, bob = twoAdmins(t)
	bob.close()
	copied := filepath.Join(t.TempDir(), "home")
	check.OK(t, os.CopyFS(copied, os.DirFS(string(bob.Dir.Home()))))
	bob.restart()
	clone := (&person{t: t}).openWith(home.Home(copied).Dir("team"), Options{Isolated: true})
	a, b := alice.startsApart(), carol.startsApart()
	clone.at(nowhere)
	check.OK(t, clone.follows(a))
	clone.writes("clone's", "1")
	converge(clone, alice)
	return alice, carol, bob, b
}

// A clone and its original can each write under the same dots, in two siblings.
func TestEqualDotsInSiblingsLoseNothing(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"alice", "bob"} {
		t.Run(first+" comes first", func(t *testing.T) {
			t.Parallel()
			alice, carol, bob, b := clonedInASibling(t)
			if first == "alice" {
				check.OK(t, alice.follows(b))
				carol.syncs()
			}
			check.OK(t, bob.follows(b))
			bob.writes("bob's", "2")
			converge(bob, carol)
			check.OK(t, alice.follows(b))
			converge(alice, bob, carol)
			for _, p := range []*person{alice, bob, carol} {
				p.holds(map[string]string{"clone's": "1", "bob's": "2"})
			}
		})
	}
}
