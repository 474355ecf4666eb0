package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func testMainJob(t *testing.T, store rig.Store) {
	server, alice, bob := rig.Pair(t, store)
	source := filepath.Join(rig.Run(t, "go", "env", "GOROOT").OK(), "src", "encoding")
	large := rig.Random(9<<20 + 123)
	alice.Shell("tar -ch -C '" + source + "/..' encoding | tar -x; chmod -R u+w encoding; ln -s encoding/json link")
	alice.Put("large", large)
	alice.Put("quarterly-figures", strings.Repeat("confidential", 1000))

	bob.Sees("quarterly-figures", strings.Repeat("confidential", 1000))
	check.Equal(t, rig.Files(t, bob.Path("encoding")), rig.Files(t, source))
	check.Equal(t, rig.Brief(bob.Get("large")), rig.Brief(large))
	bob.Shell("mv large moved; truncate -s 5 moved; chmod 600 moved; touch -d @1234567890.5 moved; echo edited > link/encode.go")
	alice.Sees("encoding/json/encode.go", "edited\n")
	check.Equal(t, alice.Shell("stat -c '%s %a %.1Y' moved; test ! -e large"), "5 600 1234567890.5")

	for _, m := range []*rig.Member{alice, bob} {
		m.Sync("--stable")
		s := m.Status()
		check.Equal(t, []any{s.State, s.Member, s.Mountpoint, s.UnpublishedBytes, len(s.Stable)}, []any{status.Online, m.Name, m.Dir, int64(0), 1})
		for name, w := range s.Stable {
			if w < s.LastWrite || s.LastWrite == 0 {
				t.Fatalf("%s's write %d is stable with %s only up to %d", m.Name, s.LastWrite, name, w)
			}
			m.AwaitEvent(events.Stable, name+" has confirmed")
		}
	}
	want := alice.Files()

	check.Contains(t, alice.Unmount(), "All changes are published")
	bob.Unmount()
	server.Stop()
	server.Start()
	carol := alice.Invite("carol")
	for _, m := range []*rig.Member{alice, bob, carol} {
		check.Equal(t, m.Mount().Files(), want)
	}
	rig.Run(t, "grep", "-rlaE", "confidential|quarterly|encode\\.go|package json|alice|carol", server.Data).Exits(1)
}

func testServerKilled(t *testing.T, store rig.Store) {
	server, alice, bob := rig.Pair(t, store)
	for round := range 4 {
		alice.Put(fmt.Sprint("published", round), rig.Random(300_000))
		alice.Sync()
		bob.Put(fmt.Sprint("under way", round), rig.Random(2<<20))
		server.Kill()
		alice.Put(fmt.Sprint("offline", round), "written meanwhile")
		server.Start()
	}
	rig.Converge(alice, bob)
	files := alice.Invite("carol").Mount().Files()
	check.Equal(t, len(files), 12)
	check.Equal(t, alice.Files(), files)
	check.Equal(t, bob.Files(), files)
	check.Equal(t, len(alice.Events(events.Fail))+len(bob.Events(events.Fail)), 0)
}

func TestQuickstart(t *testing.T) {
	t.Parallel()
	alice, bob := rig.NewMember(t, "alice"), rig.NewMember(t, "bob")
	start := func() {
		alice.Process = rig.Start(t, "ends it", "faustfs", "--home", alice.Home, "quickstart", alice.Dir)
	}
	needFUSE(t)
	start()
	check.Contains(t, alice.Output(), "faustfs invite")
	alice.Put("note", "kept")
	alice.Run("quickstart", bob.Dir).Exits(1, "running already")
	bob.Run("join", alice.Run("invite", alice.Dir, "bob").OK(), "--as", rig.Volume).OK()
	alice.Unmount()

	start()
	check.Equal(t, alice.Get("note"), "kept")
	bob.Mount().Sees("note", "kept")
	check.Contains(t, bob.Run("list").OK(), rig.Volume, bob.Dir)
	alice.Stop()
	check.Equal(t, len(check.Must(os.ReadDir(alice.Dir))(t)), 0)
}

func TestDaemonAndCommandsWithoutMount(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	alice := rig.NewServer(t, rig.Local).Found("alice")
	bob := alice.Invite("bob")
	alice.Run("mount", rig.Volume, alice.Dir, "--daemon").OK()
	alice.Put("a/b", "x")
	alice.Sync()
	alice.Run("sync", alice.Dir, "--stable", "--timeout", "300ms").Exits(4, "bob")
	check.Contains(t, alice.Run("status", alice.Path("a/b")).OK(), "Waiting for  bob")
	rig.Run(t, "faustfs", "unmount", alice.Dir).OK() // it needs no --home

	bob.Sync()
	alice.Run("sync", alice.Dir, "--stable").OK()
	check.Contains(t, alice.Run("status", alice.Path("a/b")).OK(), "stable with every member")
	check.Equal(t, alice.Status().Mountpoint, "")

	waiting := rig.Start(t, "", "faustfs", "--home", bob.Home, "log", rig.Volume, "--follow")
	alice.Invite("carol")
	bob.Sync()
	waiting.Await("carol has joined")
}
