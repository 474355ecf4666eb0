package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/past"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func versionsOf(t *testing.T, m *rig.Member, path string) (versions []past.Version, brief []string) {
	t.Helper()
	check.OK(t, json.Unmarshal([]byte(m.Run("history", rig.Volume+"/"+path, "--json").OK()), &versions))
	for _, v := range versions {
		brief = append(brief, fmt.Sprint(v.Member, " ", v.Size, " ", v.Deleted))
	}
	return versions, brief
}

func now() string { return time.Now().Format(time.RFC3339Nano) }

func TestHistoryAndRestore(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	for n := range 20 { // more than a head lists by itself
		alice.Put("other", fmt.Sprint(n))
		alice.Sync()
		if n == 2 {
			alice.Put("dir/file", "one")
		}
	}
	bob.Sees("dir/file", "one")
	second := rig.Random(500_000)
	bob.Put("dir/file", second)
	rig.Converge(alice, bob)
	alice.Shell("rm -r dir")
	alice.Sync()

	versions, brief := versionsOf(t, bob, "dir/file")
	check.Equal(t, brief, []string{"alice 3 false", "bob 500000 false", "alice 0 true"})
	bob.Run("restore", bob.Path("dir/file"), "--at", versions[2].Time).Exits(1, "there was no")
	bob.Run("restore", bob.Path("dir/file"), "--at", "2h ago").Exits(1, "history starts")
	bob.Run("restore", bob.Path("dir/file"), "--at", "soon").Exits(2, "2h ago")
	bob.Run("history", bob.Path("never")).Exits(1, "check the path")
	bob.Run("restore", bob.Path("dir/file"), "--at", versions[0].Time).OK()
	check.Equal(t, bob.Get("dir/file"), "one")
	alice.Sees("dir/file", "one")
	alice.Unmount()
	alice.Run("restore", alice.Path("dir"), "--at", versions[1].Time).OK()
	bob.Sees("dir/file", second)

	past := filepath.Join(rig.Dir(t), "past")
	for _, m := range []*rig.Member{alice, bob} { // alone, and beside a mount
		m.Run("mount", rig.Volume, past, "--at", versions[0].Time, "--daemon").OK()
		check.Equal(t, rig.Files(t, past+"/dir"), map[string]string{"file": "one"})
		check.Is(t, os.Remove(past+"/dir/file"), syscall.EROFS)
		m.Run("unmount", past).OK()
	}
	bob.Run("gc", rig.Volume).OK()
	bob.Run("restore", bob.Path("dir"), "--at", versions[0].Time).OK()
	rig.Converge(alice, bob)
	bob.Run("gc", rig.Volume, "--keep", "0s").OK()
	alice.Run("restore", alice.Path("dir"), "--at", versions[1].Time).Exits(1, "no longer kept")
}

func TestRansomware(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	alice.Shell(`mkdir -p a/b; for n in $(seq 30); do head -c $((n * 9000)) /dev/urandom > a/b/$n; done; ln a/b/1 hard; ln -s a soft; chmod 750 a; touch -d @1000 a/b/2`)
	bob.Put("bob's", "x")
	rig.Converge(alice, bob)
	const describe = "find . -mindepth 1 -printf '%p %m %n %T@\n' | sort"
	want, described, before := alice.Files(), alice.Shell(describe), now()

	bob.Shell(`for f in a/b/1*; do head -c 999 /dev/urandom > $f; done; for f in a/b/2*; do mv $f $f.locked; echo > $f.locked; done; rm -r soft bob*; mkdir soft; echo pay > README`)
	bob.Sync()
	alice.Run("restore", alice.Dir, "--at", before).OK()
	got := alice.Files()
	check.Equal(t, got["README"], "pay\n")
	maps.DeleteFunc(got, func(path, _ string) bool { return want[path] == "" })
	check.Equal(t, got, want)

	alice.Run("restore", alice.Dir, "--at", before, "--delete").OK()
	check.Equal(t, alice.Shell(describe), described)
	bob.Sync()
	check.Equal(t, bob.Files(), want)
}

func TestARefusedCleaningTakesNoHistory(t *testing.T) {
	t.Parallel()
	alice := rig.NewServer(t, rig.Local, "--refuse-gc").Found("alice").Mount()
	publishEach(alice, "file")
	before := now()
	alice.Shell("rm file")
	alice.Run("gc", rig.Volume, "--keep", "0s").Exits(1, "all history is kept", "--refuse-gc")
	alice.Run("restore", alice.Path("file"), "--at", before).OK()
	check.Equal(t, alice.Get("file"), "file")
}

func TestEachTimeInTheHistoryBringsItsVersionBack(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount()
	alice.Sync()
	bob := alice.Invite("bob").Mount("--server", rig.Host()+":1")
	bob.Put("both", "22")
	bob.Unmount()
	for _, script := range []string{"printf 1 > both; printf 1 > moved", "touch a", "mv moved aside; printf 22 > moved", "mv aside moved", "touch b", "touch c", "touch d", "touch e"} {
		alice.Shell(script)
		alice.Sync()
	}
	bob.Sync()
	for _, script := range []string{"printf 1 > again", "mv again away", "mv away again", "rm again", "printf 22 > again"} {
		alice.Shell(script)
		alice.Sync()
	}
	for path, want := range map[string][]string{
		"both":  {"alice 1 false", "bob 2 false"},
		"moved": {"alice 1 false", "alice 2 false", "alice 1 false"},
		"again": {"alice 1 false", "alice 0 true", "alice 1 false", "alice 0 true", "alice 2 false"},
	} {
		versions, brief := versionsOf(t, alice, path)
		if path != "again" { // a head may have gone out in the middle of a script
			brief = slices.DeleteFunc(brief, func(line string) bool { return line == "alice 0 true" })
		}
		check.Equal(t, brief, want)
		for _, v := range versions {
			if r := alice.Run("restore", alice.Path(path), "--at", v.Time); v.Deleted {
				r.Exits(1, "there was no")
			} else {
				r.OK()
				check.Equal(t, alice.Get(path), strings.Repeat(fmt.Sprint(v.Size), int(v.Size)))
			}
		}
	}
	versions, _ := versionsOf(t, alice, "")
	check.Equal(t, versions[0].Member, "alice")
}

func TestAnArgumentWithTwoMeaningsIsRefused(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount()
	alice.Run("init", "other", "--server", server.URL(), "--name", "alice").OK()
	alice.Shell("mkdir team other empty; printf 1 | tee file team/file team/only")
	alice.Sync()
	before := now()
	in := func(dir string, args ...string) rig.Result {
		cmd := rig.Command(t.Context(), "faustfs", append([]string{"--home", alice.Home}, args...)...)
		cmd.Dir = dir
		return rig.Exec(t, cmd)
	}
	alice.Shell("printf 2 | tee file team/file team/only")
	in(alice.Dir, "restore", "team", "--at", before).Exits(2, "./team for", alice.Dir+" for")
	in(alice.Dir, "restore", "team/file", "--at", before).Exits(2, "./team/file for", alice.Path("file")+" for")
	in(alice.Dir, "pin", "team/").Exits(2, "./team for")
	in(alice.Dir, "unpin", "team").Exits(2, "./team for")
	other := filepath.Join(alice.Home, "volumes", "other")
	in(alice.Dir, "pin", "other").Exits(2, "./other for", other+" for")
	in(alice.Dir, "pin", other).OK()
	in(alice.Dir, "sync", "team").OK()
	in(alice.Dir, "restore", "team/only", "--at", before).OK()
	check.Equal(t, alice.Shell("cat file team/file team/only"), "221")

	alice.Shell("rm -r team")
	in(alice.Dir, "restore", "team", "--at", before).Exits(2, "./team for")
	in(alice.Dir, "restore", "./team", "--at", before).OK()
	check.Equal(t, alice.Shell("cat file team/file"), "21")
	in(alice.Path("empty"), "restore", "team", "--at", before).OK()
	check.Equal(t, alice.Get("file"), "1")

	beside := rig.Dir(t)
	alice.Run("mount", "other", filepath.Join(beside, "team"), "--daemon").OK()
	in(beside, "gc", "team").Exits(2, "./team for", alice.Dir+" for")
	in(beside, "unmount", "team").Exits(2, "./team for")
	in(beside, "unmount", "./team").OK()
	in(beside, "pin", "team").Exits(2, "./team for")
}
