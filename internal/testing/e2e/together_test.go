//go:build linux

package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

var conflictTime = regexp.MustCompile(`-\d{8}-\d{6}`)

// listing shows the files below dir in a line, without the time in conflict names.
func listing(t testing.TB, dir string) string {
	t.Helper()
	var items []string
	files := rig.Files(t, dir)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		items = append(items, strings.Replace(name+"="+strings.TrimSpace(files[name]), "=/", "/", 1))
	}
	return conflictTime.ReplaceAllString(strings.Join(items, " "), "")
}

// Each row runs in a directory of its name. Bob's changes are the later ones.
var repairTable = []struct{ name, start, alice, bob, want string }{
	{"places", "echo x > f; mkdir d", "mv f d/a", "mv f b", "b=x d/"},
	{"modes", "echo x > f", "chmod 600 f", "chmod 640 f", "f=x"},
	{"rename-and-edit", "echo x > f", "mv f g", "echo B > f", "g=B"},
	{"edit-and-delete", "mkdir d; echo x > d/f; echo x > d/g", "echo A > d/f", "rm -r d", "d/ d/f=A"},
	{"rename-and-delete", "echo x > f", "mv f g", "rm f", "g=x"},
	{"child-and-delete", "mkdir -p d/e", "echo A > d/e/f", "rm -r d", "d/ d/e/ d/e/f=A"},
	{"times-and-delete", "mkdir d; echo x > d/f", "rm d/f; touch d", "rm -r d", ""},
	{"all-links", "echo x > f; ln f g", "rm f", "rm g", ""},
	{"cycle", "mkdir a b; echo x > b/f", "mv a b", "mv b a", "b/ b/a/ b/f=x"},
	{"contents", "echo x > report.odt", "echo A > report.odt", "echo B > report.odt", "report.conflict-alice.odt=A report.odt=B"},
	{"directories", "true", "mkdir -p d/e; echo A > d/e/a", "mkdir -p d/e; echo B > d/e/b", "d/ d/e/ d/e/a=A d/e/b=B"},
	{"files", "true", "echo A > f", "echo B > f", "f=B f.conflict-alice=A"},
	{"kinds", "true", "mkdir n", "ln -s B n", "n/ n.conflict-bob=-> B"},
	{"fifty-edits", "echo x > f", "for n in {1..50}; do echo A$n > f; sync f; done", "for n in {1..50}; do echo B$n > f; sync f; done", "f=B50 f.conflict-alice=A50"},
	{"fifty-saves", "echo x > f", "for n in {1..50}; do echo A$n > t; mv t f; done", "for n in {1..50}; do echo B$n > t; mv t f; done", "f=B50 f.conflict-alice=A50"},
}

func TestRepairTable(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	var scripts [3]string
	for _, r := range repairTable {
		for n, script := range []string{r.start, r.alice, r.bob} {
			scripts[n] += fmt.Sprintf("mkdir -p %s; cd %[1]s; %s; cd ..\n", r.name, script)
		}
	}
	alice.Shell(scripts[0])
	rig.Converge(alice, bob)
	check.Equal(t, bob.Files(), alice.Files())
	server.Stop()
	alice.Shell(scripts[1])
	bob.Shell(scripts[2])
	alice.Files() // so that the kernel has cached all that the merge will change
	bob.Files()
	server.Start()
	rig.Converge(alice, bob)

	for _, m := range []*rig.Member{alice, bob} {
		for _, r := range repairTable {
			check.Equal(t, r.name+": "+listing(t, m.Path(r.name)), r.name+": "+r.want)
		}
		check.Equal(t, m.Shell("stat -c %a modes/f"), "640")
		copies, listed := strings.Fields(m.Shell("ls -d */*.conflict-*")), m.Run("conflicts", rig.Volume).OK()
		check.Contains(t, listed, copies...)
		check.Equal(t, m.Status().Conflicts, len(copies))
		m.AwaitEvent(events.Conflict, ".conflict-")
	}
	alice.Shell("rm [cfk]*/*.conflict-alice*; mv kinds/n.conflict-* kinds/link")
	rig.Converge(alice, bob)
	check.Equal(t, bob.Status().Conflicts, 0)
}

func TestChangesPassTheKernelsCaches(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	rig.NeedProgram(t, "setfattr")
	const look = `set +e; exec 2>&1; set -- f g d d/f e/f l; stat -c '%N %s %a %h %.9Y' $@; cat $@; getfattr -d $@; ls -R`
	for _, change := range []string{
		"echo one > f; mkdir d; ln -s f l",
		"echo two > f",
		"touch -r f time; echo 222 > f; touch -r time f", // only the bytes differ
		"echo longer >> f",
		"truncate -s 2 f",
		"chmod 600 f; setfattr -n user.a -v 1 f",
		"ln f d/f",
		"echo other > g; mv g f; ln -sfn d/f l",
		"mv d e",
		"rm -r e f; mkdir f; echo file > d",
	} {
		bob.Shell(look)
		alice.Shell(change)
		rig.Eventually(t, func() error {
			if got, want := bob.Shell(look), alice.Shell(look); got != want {
				return fmt.Errorf("after %s, bob sees\n%s\nand alice\n%s", change, got, want)
			}
			return nil
		})
	}
}

func TestOpenHandlesAcrossChanges(t *testing.T) {
	t.Parallel()
	inSpots(t, map[string]func(spot){
		"a follower sees what is appended": func(s spot) {
			s.put("log", "one\n")
			f := check.Must(os.Open(s.there("log")))(s)
			defer f.Close()
			s.shell("echo two >> log")
			rig.Eventually(s, func() error {
				buffer := make([]byte, 100)
				if n, _ := f.ReadAt(buffer, 0); string(buffer[:n]) != "one\ntwo\n" {
					return fmt.Errorf("it reads %q", buffer[:n])
				}
				return nil
			})
		},
		"a writer keeps its version": func(s spot) {
			s.put("f", "....")
			f := s.open("f", os.O_RDWR)
			s.shellThere("echo BBBBBB > f; sync f")
			s.other.Sync()
			s.writer.Sync()
			check.Must(f.WriteString("AA"))(s)
			check.OK(s, errors.Join(f.Sync(), f.Close()))
			check.Equal(s, listing(s, s.there("")), "f=AA.. f.conflict-bob=BBBBBB")
		},
		"a removed directory comes back": func(s spot) {
			check.OK(s, os.Mkdir(s.here("d"), 0o755))
			unborn := check.Must(os.Create(s.there("d/f")))(s)
			defer unborn.Close()
			s.open("d", os.O_RDONLY) // keeps the kernel's dead inode
			check.OK(s, unix.Rmdir(s.here("d")))
			check.OK(s, unborn.Sync())
			s.other.Sync()
			s.writer.Sync()
			check.Equal(s, s.shell("touch d/g; ls d"), "f\ng")
		},
	})
}

// Alice rewrites a file in many small writes while Bob reads it again and again.
func TestNoHalfWrittenFileShows(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	version := func(n byte) string { return strings.Repeat(string('A'+rune(n%26)), 200_000+int(n%26*7%26)*9000) }
	for n := range byte(check.Scale(5, 250)) {
		var writer errgroup.Group
		writer.Go(func() error {
			f, err := os.Create(alice.Path("f"))
			for piece := range slices.Chunk([]byte(version(n)), 20_000) {
				if err == nil {
					_, err = f.Write(piece)
					time.Sleep(time.Millisecond)
				}
			}
			return errors.Join(err, f.Close())
		})
		for end, got := time.Now().Add(rig.Patience), ""; got != version(n); time.Sleep(time.Millisecond) {
			data, err := os.ReadFile(bob.Path("f"))
			if got = string(data); n == 0 && errors.Is(err, fs.ErrNotExist) && time.Now().Before(end) {
				continue
			}
			if got != version(n) && got != version(n-1) || time.Now().After(end) {
				t.Fatalf("during version %d, bob read %d bytes from %.1q to %q: %v", n, len(got), got, got[max(0, len(got)-1):], err)
			}
		}
		check.OK(t, writer.Wait())
	}
}

// buildWithWrongClock builds faustfs with a time package that adds $SKEW_YEARS to
// the wall clock. Go reads the clock without libc, so faketime cannot do that.
func buildWithWrongClock(t *testing.T) (program string) {
	t.Helper()
	dir, original := t.TempDir(), filepath.Join(rig.Run(t, "go", "env", "GOROOT").OK(), "src", "time", "time.go")
	const reading = "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n"
	source := slurp(t, original)
	check.Contains(t, source, reading)
	source = strings.Replace(source, reading, reading+"sec += skew()\n", 1)
	source = strings.Replace(source, "import (", "import (\n\"syscall\"", 1) +
		`func skew() int64 { text, _ := syscall.Getenv("SKEW_YEARS"); years, _ := atoi(text); return int64(years) * 365 * secondsPerDay }`
	overlay := check.Must(json.Marshal(map[string]map[string]string{"Replace": {original: dir + "/time.go"}}))(t)
	check.OK(t, errors.Join(os.WriteFile(dir+"/time.go", []byte(source), 0o644), os.WriteFile(dir+"/overlay.json", overlay, 0o644)))
	check.Equal(t, check.Must(rig.Command(context.Background(), "go", "build", "-buildvcs=false", "-overlay", dir+"/overlay.json",
		"-o", dir, "github.com/faustfs/faustfs/cmd/faustfs").CombinedOutput())(t), []byte{})
	return dir + "/faustfs"
}

func TestWrongClock(t *testing.T) {
	if check.Scale(0, 1) == 0 {
		t.Skip("compiles the standard library again; set FAUSTFS_LONG=1")
	}
	program := buildWithWrongClock(t)
	for years, want := range map[int]string{
		-20: "both=A both.conflict-bob=B deleted=B turns=4",
		+20: "both=B both.conflict-alice=A deleted=B turns=4",
	} {
		t.Run(fmt.Sprint(years), func(t *testing.T) {
			server := rig.NewServer(t, rig.Local)
			alice := server.Found("alice").Mount()
			bob := alice.Invite("bob")
			bob.Process = rig.Start(t, "Mounted", "env", fmt.Sprint("SKEW_YEARS=", years), program, "--home", bob.Home, "mount", rig.Volume, bob.Dir)
			bob.Shell("touch both deleted turns")
			check.Equal(t, time.Until(check.Must(os.Stat(bob.Path("both")))(t).ModTime()).Round(365*24*time.Hour), time.Duration(years)*365*24*time.Hour)
			for n, m := range []*rig.Member{bob, alice, bob, alice, bob} {
				m.Put("turns", fmt.Sprint(n))
				rig.Converge(alice, bob)
				check.Equal(t, alice.Get("turns")+bob.Get("turns"), fmt.Sprintf("%d%[1]d", n))
			}
			server.Stop()
			alice.Shell("echo A > both; rm deleted")
			bob.Shell("echo B > both; echo B > deleted")
			server.Start()
			rig.Converge(alice, bob)
			check.Equal(t, listing(t, alice.Dir), want)
			check.Equal(t, bob.Files(), alice.Files())
			check.Equal(t, len(alice.Events(events.Fail))+len(bob.Events(events.Fail)), 0)
		})
	}
}
