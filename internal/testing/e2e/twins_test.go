package e2e

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func publishEach(m *rig.Member, names ...string) {
	for _, name := range names {
		m.Put(name, name)
		m.Sync()
	}
}

// A device that is restored along with its server is shown nothing that makes it
// stale, and publishes under dots that its twin has used.
func TestDeviceAndServerRestoredTogether(t *testing.T) {
	t.Parallel()
	for _, restoredIsFounder := range []bool{false, true} {
		t.Run(fmt.Sprint(restoredIsFounder), func(t *testing.T) {
			t.Parallel()
			server := rig.NewServer(t, rig.Local)
			alice := server.Found("alice")
			bob := alice.Invite("bob", "--admin").Mount()
			publishEach(bob, "common")
			bob.Unmount()
			restore, rollBack := backUp(t, bob.Home), backUpServer(t, server)
			publishEach(bob.Mount(), "a", "b")
			alice.Sync()
			bob.Unmount()
			restore()
			rollBack()
			publishEach(bob.Mount(), "c", "d", "e", "f", "g", "h")

			founder, follower := alice, bob
			if restoredIsFounder {
				founder, follower = bob, alice
			}
			follower.Run("recover", rig.Volume, founder.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).OK()).OK()
			rig.Converge(alice, bob)
			check.Equal(t, alice.Mount().Shell("cat *"), "abccommondefgh")
			check.Equal(t, bob.Files(), alice.Files())
		})
	}
}

func TestRestoredAdminRecoversFromADeadServer(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	publishEach(alice, "common")
	alice.Unmount()
	restore := backUp(t, alice.Home)
	publishEach(alice.Mount(), "a", "b")
	bob.Sync()
	alice.Unmount()
	server.Stop()
	restore()
	alice.Mount()
	for _, name := range []string{"c", "d", "e", "f"} {
		alice.Put(name, name)
		alice.Run("pin", alice.Path(name)).OK() // which closes a batch
	}
	bob.Run("recover", rig.Volume, alice.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).OK()).OK()
	rig.Converge(alice, bob)
	check.Equal(t, bob.Shell("cat *"), "abccommondef")
	check.Equal(t, alice.Files(), bob.Files())
}

func TestRestoredDeviceIsStaleAndRejoins(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	bob.Put("shared", "first")
	bob.Put("edited", "first")
	rig.Converge(alice, bob)
	bob.Unmount()
	restore := backUp(t, bob.Home)
	bob.Mount().Put("twin/file", "written by the original")
	bob.Put("shared", "second")
	bob.Unmount()

	restore()
	server.Stop()
	bob.Mount().Put("copy/file", rig.Random(500_000)) // under the node ids and the batch that the original has used
	bob.Put("edited", "second")
	want := map[string]string{
		"twin": "/", "twin/file": "written by the original", "shared": "second", "edited": "second",
		"copy": "/", "copy/file": rig.Brief(bob.Get("copy/file")),
	}
	server.Start()
	bob.AwaitState(status.Stale)
	bob.Run("sync", rig.Volume).Exits(6, "not at fault")
	check.Is(t, os.Remove(bob.Path("shared")), syscall.EROFS)

	alice.Run("join", alice.Run("invite", rig.Volume, "spare").OK()).Exits(1, "a member of \"team\" already")
	bob.Run("join", alice.Run("invite", rig.Volume, "bob2").OK()).Exits(0, "faustfs remove team bob")
	alice.Run("remove", rig.Volume, "bob").OK()
	rig.Converge(alice, bob)
	check.Equal(t, alice.Files(), want)
	check.Equal(t, bob.Files(), want)
	bob.Put("after", "x")
	bob.Sync("--stable")
	bob.Unmount()
	check.Equal(t, bob.Mount().Status().Member, "bob2")
	neverFailed(t, alice, bob)
}

func TestClonedDeviceCannotFollow(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	bob.Unmount()
	clone := rig.NewMember(t, "clone")
	rig.Run(t, "cp", "-a", bob.Home, clone.Home).OK()
	for n := range 3 {
		bob.Mount().Put(fmt.Sprint(n), "x")
		bob.Unmount()
	}
	ticket := alice.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).OK()
	server.Stop()
	clone.Mount().Put("mine", "kept")
	clone.Run("recover", rig.Volume, ticket).Exits(6, "cloned")
	clone.AwaitEvent(events.Stale, "cloned")
	clone.Run("join", alice.Run("invite", rig.Volume, "clone").OK()).OK()
	alice.Sees("mine", "kept")
	check.Equal(t, len(clone.Files()), 4)
}
