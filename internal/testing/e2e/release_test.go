package e2e

import (
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// firstRelease is the commit that released format 1.
const firstRelease = "1e8f725cf4777923bd5541d925d55eafcb2cba16"

// buildRelease returns a directory with the programs of a commit.
func buildRelease(t *testing.T, commit string) string {
	t.Helper()
	dir := t.TempDir()
	rig.Shell(t, "../../..", fmt.Sprintf("git archive %s | tar -x -C '%s'", commit, dir))
	rig.Shell(t, dir, "go build -buildvcs=false -o bin/ ./cmd/...")
	return dir + "/bin"
}

func TestBesideTheRelease(t *testing.T) {
	if check.Scale(0, 1) == 0 {
		t.Skip("builds an earlier commit; set FAUSTFS_LONG=1")
	}
	programs := map[string]string{"old": buildRelease(t, firstRelease), "new": rig.Bin}
	for server := range programs {
		for admin, other := range map[string]string{"old": "new", "new": "old"} {
			t.Run(fmt.Sprintf("%s server, %s admin", server, admin), func(t *testing.T) {
				shareAcrossReleases(t, programs[server], programs[admin], programs[other])
			})
		}
	}
}

func shareAcrossReleases(t *testing.T, servers, admins, others string) {
	server := rig.NewServerOf(t, servers, rig.Local)
	alice := rig.NewMember(t, "alice")
	alice.Programs = admins
	alice.Run("init", rig.Volume, "--server", server.URL(), "--name", "alice").OK()
	join := func(name, programs string) *rig.Member {
		m := rig.NewMember(t, name)
		m.Programs = programs
		m.Run("join", alice.Run("invite", rig.Volume, name).OK()).OK()
		return m.Mount("--cache-size", "2MiB")
	}
	bob, carol := join("bob", others), join("carol", others)
	alice.Mount("--cache-size", "2MiB")

	// Changes made at once.
	large := rig.Random(5 << 20)
	alice.Put("large", large)
	carol.Put("carol's", "kept")
	bob.Put("both", "first")
	rig.Converge(alice, bob, carol)
	before := now()
	server.Stop()
	alice.Put("both", "alice's")
	bob.Put("both", "bob's")
	server.Start()
	rig.Converge(alice, bob, carol)
	check.Equal(t, bob.Status().Conflicts, 1)
	check.Equal(t, bob.Files(), alice.Files())
	bob.Run("restore", bob.Path("both"), "--at", before).OK()
	alice.Sees("both", "first")
	importProbe(alice, probeOf(bob)).OK()
	importProbe(bob, probeOf(alice)).OK()

	// Each one's cleaning spares what the other has open, also across a removal and a move.
	open := map[*os.File]string{}
	for _, m := range []*rig.Member{alice, bob} {
		scratch, written := check.Must(os.Create(m.Path(m.Name)))(t), rig.Random(5<<20)
		check.OK(t, os.Remove(scratch.Name()))
		check.Must(scratch.WriteString(written))(t)
		open[scratch], open[check.Must(os.Open(m.Path("large")))(t)] = written, large
	}
	alice.Shell("rm large")
	alice.Run("remove", rig.Volume, "carol").OK()
	for _, moves := range []bool{false, admins == rig.Bin} { // an old admin's move leaves open files to be swept
		if moves {
			bob.Run("recover", rig.Volume, alice.Run("recover", rig.Volume, "--server", server.URL()).OK()).OK()
		}
		for _, m := range []*rig.Member{alice, bob} {
			rig.Converge(alice, bob)
			m.Run("gc", rig.Volume, "--keep", "0s").OK()
		}
	}
	for f, want := range open {
		check.Equal(t, rig.Brief(string(check.Must(io.ReadAll(io.NewSectionReader(f, 0, 1<<30)))(t))), rig.Brief(want))
		check.OK(t, f.Close())
	}

	// The new programs take over both homes, and the server's directory.
	want := alice.Files()
	server.Stop()
	server.Programs = rig.Bin
	server.Start()
	for _, m := range []*rig.Member{alice, bob} {
		m.Unmount()
		m.Programs = rig.Bin
		m.Mount().Run("verify", rig.Volume).OK()
	}
	for _, m := range []*rig.Member{alice, bob, join("dave", others)} {
		check.Equal(t, m.Files(), want)
		check.Equal(t, append(m.Events(events.Damaged), m.Events(events.Fail)...), nil)
	}
}
