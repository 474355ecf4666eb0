package e2e

import (
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// backUp copies a directory that is not in use, and returns what puts the copy back.
func backUp(t *testing.T, dir string) (restore func()) {
	t.Helper()
	copied := t.TempDir() + "/copy"
	rig.Run(t, "cp", "-a", dir, copied).OK()
	return func() {
		check.OK(t, os.RemoveAll(dir))
		rig.Run(t, "cp", "-a", copied, dir).OK()
	}
}

// backUpServer returns what rolls a running server back to now.
func backUpServer(t *testing.T, server *rig.Server) (rollBack func()) {
	t.Helper()
	server.Stop()
	restore := backUp(t, server.Data)
	server.Start()
	return func() {
		server.Stop()
		restore()
		server.Start()
	}
}

// forgetBlocks empties the caches of a device that is not mounted, and has published all.
func forgetBlocks(t *testing.T, m *rig.Member) {
	t.Helper()
	rig.Shell(t, m.Home+"/volumes/"+rig.Volume, "rm -r cache kept; for s in outbox/*.seg; do shred -n0 -z -x $s; done; rm outbox/index.db")
}

func TestServerRestoredFromBackup(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	old := rig.Random(600_000)
	alice.Put("old", old)
	alice.Sync()
	rollBack := backUpServer(t, server)
	alice.Put("alice's", rig.Random(600_000))
	bob.Put("bob's", rig.Random(600_000))
	rig.Converge(alice, bob)
	want := alice.Files()
	bob.Put("bob's unread", rig.Random(600_000))
	want["bob's unread"] = rig.Brief(bob.Get("bob's unread"))
	rig.Converge(alice, bob)
	server.Stop()
	bob.Put("unpublished", "kept")
	want["unpublished"] = "kept"
	bob.Unmount()
	server.Start()

	rollBack()
	alice.AwaitState(status.Failed)
	check.Contains(t, bob.Run("sync", rig.Volume).Exits(3).Err, "restore from backup")
	ticket := alice.Run("recover", rig.Volume, "--server", server.URL()).Exits(0, "cannot be read yet", "bob's unread").Out
	alice.Run("gc", rig.Volume, "--keep", "0s").Exits(0, "Freed 0 B", "bob")
	bob.Run("recover", rig.Volume, ticket).OK()
	alice.Sync()
	carol := alice.Invite("carol").Mount()
	check.Equal(t, carol.Files(), want)
	check.Equal(t, alice.Files(), want)
	carol.Run("verify", rig.Volume).OK()
}

func TestRecoveryFillsWhatNobodyHas(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount("--cache-size", "2MiB")
	earlier := rig.Random(100_000)
	alice.Put("changed", earlier)
	alice.Sync()
	rollBack := backUpServer(t, server)
	alice.Put("changed", rig.Random(100_000))
	alice.Put("new", rig.Random(100_000))
	alice.Put("small", "in the tree itself")
	alice.Sync()
	alice.Put("filler", rig.Random(5<<20)) // which pushes the others out of the cache
	check.OK(t, os.Remove(alice.Path("filler")))
	alice.Sync()

	rollBack()
	alice.AwaitState(status.Failed)
	said := alice.Run("recover", rig.Volume, "--server", server.URL()).Exits(0).Err
	check.Contains(t, said, "newest one that could be read:\n    changed\n", "delete them:\n    new\n")
	check.Equal(t, rig.Brief(alice.Get("changed")), rig.Brief(earlier))
	check.OK(t, os.Remove(alice.Path("new")))
	alice.Run("verify", rig.Volume).OK()
	check.Equal(t, alice.Invite("bob").Mount().Files(), map[string]string{"changed": rig.Brief(earlier), "small": "in the tree itself"})
}

func TestRecoveryFillsALostTree(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	alice.Shell("mkdir d; for n in $(seq 100); do echo $n > d/$n; done")
	rig.Converge(alice, bob)
	want := alice.Files()
	rollBack := backUpServer(t, server)
	alice.Put("d/7", "lost")
	rig.Converge(alice, bob)
	for _, m := range []*rig.Member{alice, bob} {
		m.Unmount()
		forgetBlocks(t, m)
	}
	rollBack()
	alice.Run("sync", rig.Volume).Exits(3)
	ticket := alice.Run("recover", rig.Volume, "--server", server.URL()).OK()
	bob.Run("recover", rig.Volume, ticket).Exits(0, "newest one that could be read")
	rig.Converge(alice, bob)
	check.Equal(t, alice.Mount().Files(), want)
	alice.Run("verify", rig.Volume).OK()
}

func TestMovingAHealthyVolume(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	bob.Put("file", "first")
	bob.Sync()
	large := rig.Random(3 << 20)
	bob.Put("file", large)
	bob.Sync()
	paper := alice.Run("invite", rig.Volume, "paper", "--expires", "never").OK()

	next := rig.NewServer(t, rig.Local)
	ticket := alice.Run("recover", rig.Volume, "--server", next.URL()).Exits(0, "invitations for paper").OK()
	rig.NewMember(t, "late").Run("join", paper).Exits(1, "has left")
	bob.Put("meanwhile", "kept")
	bob.Run("sync", rig.Volume).Exits(4, "has moved", ticket)
	check.Equal(t, bob.Status().State, status.Offline)
	server.Stop()

	carol := alice.Invite("carol").Mount()
	check.Equal(t, rig.Brief(carol.Get("file")), rig.Brief(large))
	check.Contains(t, carol.Run("history", carol.Path("file")).OK(), "5 bytes")
	bob.Run("recover", rig.Volume, ticket).OK()
	carol.Sees("meanwhile", "kept")
	bob.Run("recover", rig.Volume, ticket).OK()
	server.Start()
	other := server.Found("other")
	bob.Run("recover", rig.Volume, other.Run("recover", rig.Volume, "--server", next.URL()).OK()).Exits(1, "another volume")
	neverFailed(t, alice, bob, carol)
}

func TestAGenerationThatOmitsARemovalIsRefused(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice")
	bob := alice.Invite("bob", "--admin")
	alice.Invite("mallory")
	bob.Sync()
	rollBack := backUpServer(t, server)
	alice.Run("remove", rig.Volume, "mallory").OK()
	rollBack()
	next := rig.NewServer(t, rig.Local)
	alice.Run("recover", rig.Volume, bob.Run("recover", rig.Volume, "--server", next.URL()).OK()).Exits(1, "omits a removal")

	ticket := alice.Run("recover", rig.Volume, "--server", next.URL()).OK()
	bob.Run("recover", rig.Volume, ticket).OK()
	check.Equal(t, memberNames(t, bob), []string{"alice", "bob"})
}

func TestRecoveryWaitsForAServerThatIsOnlyAway(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount("--cache-size", "2MiB")
	publishEach(alice, "file")
	latest := rig.Random(5 << 20)
	alice.Put("file", latest)
	alice.Sync()
	server.Stop()
	ticket := alice.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).Exits(0, "gave nothing", "cannot be read yet").OK()
	server.Start()
	alice.Run("recover", rig.Volume, ticket).OK()
	check.Equal(t, rig.Brief(alice.Get("file")), rig.Brief(latest))
}

func TestNothingIsStableWithWhoHasNotFollowed(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	alice.Invite("carol")
	publishEach(bob, "bob's")
	publishEach(alice, "alice's")
	alice.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).OK()
	check.Contains(t, alice.Run("status", alice.Path("bob's"), "--json").OK(), `"waiting_for":["carol"]`)
	check.Contains(t, alice.Run("status", alice.Path("alice's"), "--json").OK(), `"waiting_for":["bob","carol"]`)
	alice.Run("sync", rig.Volume, "--stable", "--timeout", "300ms").Exits(4, "bob and carol")
}
