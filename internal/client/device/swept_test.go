package device

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/past"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// fills writes enough small files for a tree of many nodes.
func (p *player) fills(content string) {
	p.t.Helper()
	for n := range 1500 {
		p.writes(fmt.Sprintf("d%d/%d", n%5, n), content)
	}
}

// Bob has fetched only a part of his tree, and the rest is swept while he is no member.
func TestRejoiningWithASweptTree(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		alice    func(*player)
		restored bool
	}{
		"rewritten": {alice: func(p *player) { p.fills("new") }},
		"restored":  {alice: func(p *player) { p.fills("new") }, restored: true},
		"deleted": {alice: func(p *player) {
			dir := check.Must(p.Volume.Metadata.Lookup(p.t.Context(), inodes.Root, "d2"))(p.t).Ino
			p.fills("new")
			for n := 2; n < 1500; n += 5 {
				check.OK(p.t, p.Volume.Metadata.Remove(p.t.Context(), dir, fmt.Sprint(n), false))
			}
			check.OK(p.t, p.Volume.Metadata.Remove(p.t.Context(), inodes.Root, "d2", true))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			alice := firstPlayer(t)
			alice.fills("old")
			alice.syncs()
			bob := alice.admits("bob")
			bob.writes("d2/702", "published")
			bob.writes("mine", "published")
			allSync(bob, alice)
			bob.restarts(noServer)
			bob.writes("d2/702", "offline")
			bob.writes("mine", "offline")
			bob.shut()
			if backup := t.TempDir(); c.restored {
				check.OK(t, os.CopyFS(backup, os.DirFS(string(bob.Dir))))
				bob.restarts(Options{})
				allSync(bob, alice)
				bob.shut()
				check.OK(t, os.RemoveAll(string(bob.Dir)))
				check.OK(t, os.CopyFS(string(bob.Dir), os.DirFS(backup)))
			}

			c.alice(alice)
			alice.syncs()
			alice.removes("bob")
			check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
			want := alice.folder()
			alice.restarts(Options{})
			bob.restarts(Options{})
			check.Equal(t, fault.KindOf(bob.Sync(t.Context())), fault.Stale)
			invitation := check.Must(alice.Admin.Invite(t.Context(), membership.Terms{Name: "bob"}))(t)
			check.Equal(t, check.Must(bob.Recovery.Rejoin(t.Context(), []byte(invitation)))(t).Missing, nil)
			allSync(alice, bob)
			check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)

			got := alice.admits("carol").folder()
			check.Equal(t, alice.folder(), got)
			check.Equal(t, bob.folder(), got)
			offline := 0
			for path, content := range got {
				if content == "offline" {
					offline++
				} else if content != "/" && path != "d2/702" && want[path] != "" {
					check.Equal(t, content, want[path])
				}
			}
			check.Equal(t, offline, 2)
			check.Equal(t, len(got) >= len(want) && len(got) <= len(want)+2, true)
			check.Equal(t, fmt.Sprint(append(alice.logged(events.Damaged), bob.logged(events.Damaged)...)), "[]")
		})
	}
}

// Two members who merge each other at once have one clock, and different blocks for the same tree.
func TestANewcomerIgnoresTheSweptHeadOfARemovedMember(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob := alice.admits("bob")
	for name, p := range map[string]*player{"a": alice, "b": bob} {
		p.restarts(Options{Isolated: true}) // so that it merges nothing
		p.writes(name, "1")
		s := check.Must(p.Link.Connect(t.Context()))(t)
		check.OK(t, p.Exchange.Operator.Resume(s, nil))
		check.OK(t, p.Exchange.PublishHead(s, nil))
		s.Close()
	}
	for _, p := range []*player{alice, bob} {
		p.restarts(Options{})
		check.OK(t, p.Exchange.Refresh(t.Context()))
	}
	allSync(alice, bob)
	alice.removes("bob")
	check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
	for n := range 12 {
		guest := alice.admits(fmt.Sprint("guest", n))
		check.Equal(t, fmt.Sprint(guest.logged(events.Damaged)), "[]")
		check.Equal(t, len(guest.folder()), 2)
		guest.shut()
		alice.removes(fmt.Sprint("guest", n))
	}
}

// The head that a generation's note names outlasts its tree, which this device still has cached.
func TestAFileThatExistsHasAHistoryAfterAMoveAndACleaning(t *testing.T) {
	t.Parallel()
	ctx, alice := t.Context(), firstPlayer(t)
	bob := alice.admits("bob")
	bob.writes("common", "1")
	allSync(bob, alice)
	check.Must(bob.Recovery.Follow(ctx, []byte(check.Must(alice.Recovery.Recover(ctx, serve(t)))(t).Ticket)))(t)
	bob.writes("other", "1")
	allSync(bob, alice)
	bob.restarts(Options{Resident: true})
	check.Must(alice.Cleaner.Clean(ctx, 0))(t)
	for _, p := range []*player{alice, bob} {
		versions := check.Must(p.Past.History(ctx, "common"))(t)
		check.Equal(t, len(versions), 1)
		check.Must(p.Past.Restore(ctx, past.Restoration{Path: "common", At: check.Must(time.Parse(time.RFC3339Nano, versions[0].Time))(t)}))(t)
	}
}

// A restore publishes its hold before it learns that a cleaning came first, and its device may then go away.
func TestAHoldOnASweptStateStopsNoCleaning(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob := alice.admits("bob")
	alice.writes("f", "1")
	alice.syncs()
	swept := alice.Volume.Backlog().Base.Root
	alice.writes("f", "2")
	allSync(alice, bob)
	bob.restarts(Options{Resident: true})
	check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
	bob.Volume.Hold(swept)
	bob.syncs()
	check.Must(alice.admits("carol").Cleaner.Clean(t.Context(), 0))(t)
}
