package e2e

import (
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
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
	t.Run("ACLs", func(t *testing.T) { aclsBesideTheRelease(t, programs["old"]) })
	t.Run("an upgrade", func(t *testing.T) { upgradeBesideTheRelease(t, programs["old"]) })
	t.Run("an old server", func(t *testing.T) { upgradeOnTheReleasedServer(t, programs["old"]) })
}

func aclsBesideTheRelease(t *testing.T, old string) {
	rig.NeedProgram(t, "setfacl", "getfattr")
	alice, bob := rig.NewMember(t, "alice"), rig.NewMember(t, "bob")
	alice.Run("init", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL(), "--format", "1").OK()
	bob.Programs = old
	bob.Run("join", alice.Run("invite", rig.Volume, "bob").OK()).OK()
	alice.Mount().Shell("mkdir d; setfacl -dm u:1:rw,g::-,o::- d; echo text > d/f; touch long; setfacl -m $(seq -s, -f u:%g:r 500) long")
	rig.Converge(alice, bob.Mount())
	check.Equal(t, bob.Shell("stat -c %a d/f; getfattr -m- . d d/f long; cp -a d copy; chmod 640 d/f; mv d e; echo more >> e/f"), "660")
	rig.Converge(alice, bob)
	bob.Run("gc", rig.Volume, "--keep", "0s").OK()
	bob.Run("verify", rig.Volume).OK()
	check.Equal(t, alice.Shell("getfacl -cnE e/f | xargs; getfacl -cn long | grep -c '^user:[0-9]'"), "user::rw- user:1:rw- group::--- mask::r-- other::---\n500")
	check.Equal(t, append(bob.Events(events.Damaged), bob.Events(events.Fail)...), nil)
}

func shareAcrossReleases(t *testing.T, servers, admins, others string) {
	server := rig.NewServerOf(t, servers, rig.Local)
	alice := rig.NewMember(t, "alice")
	alice.Programs = admins
	create := []string{"init", rig.Volume, "--server", server.URL(), "--name", "alice"}
	if admins == rig.Bin && servers == rig.Bin {
		create = append(create, "--format", "1")
	}
	alice.Run(create...).OK()
	join := func(name, programs string) *rig.Member {
		m := rig.NewMember(t, name)
		m.Programs = programs
		m.Run("join", alice.Run("invite", rig.Volume, name).OK()).OK()
		return m.Mount("--cache-size", "2MiB")
	}
	bob, carol := join("bob", others), join("carol", others)
	alice.Mount("--cache-size", "2MiB")

	// Changes made at once.
	large := digits(5 << 20)
	alice.Put("large", large)
	carol.Put("carol's", "kept")
	bob.Put("both", "first")
	rig.Converge(alice, bob, carol)
	before := now()
	server.Stop()
	alice.Put("both", "alice's")
	bob.Put("both", "bob's")
	alice.Put("same", large[:600_000])
	bob.Put("same", large[:600_000])
	server.Start()
	rig.Converge(alice, bob, carol)
	rig.Converge(alice, bob, carol) // a released member's repair may have brought the duplicate back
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

const tooOld = "written by a newer faustfs; upgrade this program"

func upgradeBesideTheRelease(t *testing.T, old string) {
	server := rig.NewServer(t, rig.Local)
	alice := foundFormat1(t, server, "alice").Mount()
	bob, carol, dave := rig.NewMember(t, "bob"), rig.NewMember(t, "carol"), rig.NewMember(t, "dave")
	bob.Programs, carol.Programs, dave.Programs = old, old, old
	bob.Run("join", alice.Run("invite", rig.Volume, "bob").OK()).OK()
	carol.Run("join", alice.Run("invite", rig.Volume, "carol").OK()).OK()
	paperKey := alice.Run("invite", rig.Volume, "dave").OK()
	files := map[string]string{"before": digits(600_000), "after": digits(600_000), "bob's": digits(600_000), "carol's": digits(600_000)}
	alice.Put("before", files["before"])
	bob.Mount().Sees("before", files["before"])
	carol.Mount("--server", "127.0.0.1:1").Put("carol's", files["carol's"])
	carol.Unmount()

	// Bob is mounted as it happens, and carol comes back with her work afterwards.
	alice.Run("upgrade", rig.Volume).OK()
	alice.Put("after", files["after"])
	alice.Sync()
	bob.AwaitEvent(events.Offline, tooOld)
	bob.Put("bob's", files["bob's"])
	check.Equal(t, bob.Get("before"), files["before"])
	for _, m := range []*rig.Member{bob, carol} {
		m.Run("sync", rig.Volume).Exits(1, tooOld)
		m.Run("gc", rig.Volume, "--keep", "0s").Exits(1, tooOld)
		importProbe(m, probeOf(alice)).Exits(1, tooOld)
		importProbe(alice, probeOf(m)).OK()
		s := m.Status()
		check.Contains(t, s.Reason, tooOld)
		check.Equal(t, s.State == status.Offline && s.UnpublishedBytes > 0, true)
	}
	dave.Run("join", paperKey).Exits(1, tooOld)
	alice.Run("gc", rig.Volume, "--keep", "0s").OK()

	bob.Unmount()
	bob.Programs, carol.Programs, dave.Programs = rig.Bin, rig.Bin, rig.Bin
	dave.Run("join", paperKey).OK()
	all := []*rig.Member{alice, bob.Mount(), carol.Mount(), dave.Mount()}
	rig.Converge(all...)
	for _, m := range all {
		for name, content := range files {
			check.Equal(t, rig.Brief(m.Get(name)), rig.Brief(content))
		}
		check.Equal(t, append(m.Events(events.Damaged), m.Events(events.Fail)...), nil)
	}

	// A step back to the old program harms nothing.
	bob.Unmount()
	bob.Programs = old
	bob.Run("sync", rig.Volume).Exits(1, tooOld)
	bob.Programs = rig.Bin
	bob.Run("verify", rig.Volume).OK()
}

func upgradeOnTheReleasedServer(t *testing.T, old string) {
	server, other := rig.NewServerOf(t, old, rig.Local), rig.NewServerOf(t, old, rig.Local)
	runs := func(programs string) {
		server.Stop()
		server.Programs = programs
		server.Start()
	}
	alice := rig.NewMember(t, "alice")
	alice.Run("init", rig.Volume, "--server", server.URL(), "--format", "2").Exits(1, "too old", "update faustd")
	alice.Run("init", rig.Volume, "--server", server.URL()).Exits(0, "only format 1", "`faustfs upgrade team`")
	alice.Run("upgrade", rig.Volume).Exits(1, "too old", "update faustd")
	check.Equal(t, alice.Status().Format, 1)

	runs(rig.Bin)
	alice.Run("upgrade", rig.Volume).OK()
	alice.Run("recover", rig.Volume, "--server", other.URL()).Exits(1, "too old", "update faustd")
	alice.Sync()

	// A server that goes back to the old program cannot serve the volume, and is not accused.
	runs(old)
	check.Equal(t, alice.Status().State, status.Offline)
	runs(rig.Bin)
	alice.Sync()
	check.Equal(t, alice.Events(events.Fail), nil)
}
