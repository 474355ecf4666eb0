package device

import (
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestTwoSidesWithARemovalEachComeTogether(t *testing.T) {
	t.Parallel()
	old := newSite(t)
	alice := old.founder(t, "alice")
	bob, erin := alice.bringIn("bob", true), alice.bringIn("erin", false)
	carol, dave := alice.bringIn("carol", false), alice.bringIn("dave", false)
	want := map[string]string{
		"common": noise(5000), "left": noise(5000), "right": noise(3 << 20), "small": "on the right",
		"erin's": noise(300_000), "unpublished": noise(5000), "open": noise(600_000), "later": "after the reunion",
	}
	bob.writes("common", want["common"])
	old.split(t, []*person{alice, dave}, []*person{bob, erin, carol})
	alice.removes("carol")
	bob.removes("dave")
	alice.writes("left", want["left"])
	bob.writes("right", want["right"])
	bob.writes("small", want["small"])
	erin.writes("erin's", want["erin's"])
	converge(alice, dave, bob, erin, carol)
	replaced, first := check.Must(bob.Volume.Metadata.Lookup(t.Context(), inodes.Root, "erin's"))(t).Ino, want["erin's"]
	check.Must(bob.Volume.Files.Open(t.Context(), replaced, false))(t)
	rewritten := check.Must(erin.Volume.Metadata.Lookup(t.Context(), inodes.Root, "erin's"))(t).Ino
	check.OK(t, erin.Volume.Files.Truncate(t.Context(), rewritten, 200_000, false))
	want["erin's"] = first[:200_000]
	converge(erin, bob)
	bob.writes("unpublished", want["unpublished"])
	scratch := noise(600_000)
	open, unlinked := bob.creates("open", want["open"]), bob.creates("unlinked", scratch)
	bob.unlinks("unlinked")
	check.Equal(t, fault.KindOf(alice.imports(bob.note())), fault.Failed)

	started := check.Must(alice.Recovery.Recover(t.Context(), newSite(t).url))(t)
	ticket := []byte(started.Ticket)
	check.Contains(t, alice.Status(t.Context()).Reason, "faustfs remove team dave")
	check.Fails(t, bob.follows(ticket), "omits a removal", "faustfs remove team dave")
	alice.removes("dave")
	alice.syncs()
	check.OK(t, bob.follows(ticket))
	check.Must(erin.Recovery.Rejoin(t.Context(), alice.invitation("erin2", false)))(t)
	alice.removes("erin")

	bob.appends(open, "more")
	bob.closes(open)
	want["open"] += "more"
	bob.writes("later", want["later"])
	converge(bob, erin, alice)
	for _, path := range []string{"common", "right"} {
		check.Equal(t, len(check.Must(alice.Past.History(t.Context(), path))(t)), 1)
	}
	check.Equal(t, check.Must(alice.Cleaner.Clean(t.Context(), 0))(t).FreedBytes > 0, true)
	check.Equal(t, bob.reads(unlinked, len(scratch)) == scratch, true)
	check.Equal(t, bob.reads(replaced, len(first)) == first, true)
	erin.restart()
	for _, p := range []*person{alice, bob, erin, alice.bringIn("newcomer", false)} {
		p.holds(want)
		check.Equal(t, check.Must(p.Verifier.Verify(t.Context(), false))(t).Bad, 0)
		check.Equal(t, p.said(events.Damaged), "")
	}
	for _, removed := range []*person{carol, dave} {
		for _, text := range []string{want["later"], want["small"], want["right"][:100], want["open"][:100], scratch[:100]} {
			check.Equal(t, alice.exposes(text, removed.Member.State().Keys), false)
		}
	}
}

func TestARemovedMemberWhomTheOtherSideNeverKnew(t *testing.T) {
	t.Parallel()
	old := newSite(t)
	alice := old.founder(t, "alice")
	bob := alice.bringIn("bob", true)
	old.split(t, []*person{alice}, []*person{bob})
	dave := bob.bringIn("dave", false)
	bob.removes("dave")
	content := noise(5000)
	bob.writes("right", content)
	bob.syncs()

	ticket := alice.movesTo(newSite(t))
	check.Fails(t, bob.follows(ticket), "omits a removal", "faustfs invite team new-key", "faustfs remove team new-key")
	alice.invitation("new-key", false)
	alice.removes("new-key")
	check.OK(t, bob.follows(ticket))
	alice.syncs()
	alice.holds(map[string]string{"right": content})
	check.Equal(t, alice.exposes(content, dave.Member.State().Keys), false)
}

func TestContentThatOnlyALaterArrivalHasIsNotLost(t *testing.T) {
	t.Parallel()
	old := newSite(t)
	alice := old.founder(t, "alice")
	bob, erin := alice.bringIn("bob", true), alice.bringIn("erin", false)
	alice.bringIn("dave", false).close()
	left, right := old.split(t, []*person{alice}, []*person{bob, erin})
	bob.removes("dave")
	content := noise(300_000)
	erin.syncs()
	erin.writes("first", "which takes the content's place in the hints")
	erin.writes("erin's", content)
	converge(erin, bob)
	right.stop()
	ticket := alice.movesTo(newSite(t))
	alice.removes("dave")

	check.Fails(t, bob.follows(ticket), "only the former server has")
	bob.at(left) // which answers, and lacks it
	check.Equal(t, check.Must(bob.Recovery.Follow(t.Context(), ticket))(t).Missing, []string{"erin's"})
	check.OK(t, erin.follows(ticket))
	converge(erin, alice)
	check.Equal(t, alice.exposes(content[:100], alice.Member.State().Keys), true)
	check.Equal(t, len(check.Must(alice.Volume.Present(t.Context()).Conflicts())(t)), 1)
}

func TestAnInvitationFromAcrossAForkSaysSo(t *testing.T) {
	t.Parallel()
	old := newSite(t)
	alice := old.founder(t, "alice")
	bob := alice.bringIn("bob", false)
	old.split(t, []*person{alice}, []*person{bob})
	_, err := bob.Recovery.Rejoin(t.Context(), alice.invitation("bob2", false))
	check.Fails(t, err, "another side of a fork", "faustfs recover team --server")
}
