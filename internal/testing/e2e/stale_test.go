//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// awaitCall waits until a thread of a process sleeps in a call whose number and first arguments are given.
func awaitCall(t *testing.T, pid int, call string) {
	t.Helper()
	rig.Eventually(t, func() error {
		for _, thread := range check.Must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/syscall", pid)))(t) {
			if state, _ := os.ReadFile(thread); strings.HasPrefix(string(state), call+" ") {
				return nil
			}
		}
		return errors.New("no thread waits in call " + call)
	})
}

// delayNotices keeps m's mount from telling the kernel of merges, until resume is
// called. A listing of "held" keeps that directory's lock, as its buffer lies in a
// file of a stopped mount, and the notice of other's change there waits for the lock.
func delayNotices(t *testing.T, m, other, stopped *rig.Member) (resume func()) {
	t.Helper()
	f := check.Must(os.Open(stopped.Path("buffer")))(t)
	buffer := check.Must(unix.Mmap(int(f.Fd()), 0, 4096, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE))(t)
	check.OK(t, f.Close())
	dir := check.Must(unix.Open(m.Path("held"), unix.O_DIRECTORY|unix.O_CLOEXEC, 0))(t)
	stopped.Signal(syscall.SIGSTOP)
	rig.Eventually(t, func() error {
		if running := rig.Shell(t, "/proc", fmt.Sprintf("grep -L 'T (stopped)' %d/task/*/status || true", stopped.Pid())); running != "" {
			return errors.New(running)
		}
		return nil
	})
	var listing errgroup.Group
	listing.Go(func() error {
		_, err := unix.Getdents(dir, buffer)
		return errors.Join(err, unix.Close(dir), unix.Munmap(buffer))
	})
	resume = func() {
		stopped.Signal(syscall.SIGCONT)
		check.OK(t, listing.Wait())
	}
	t.Cleanup(resume)
	awaitCall(t, os.Getpid(), fmt.Sprintf("%d %#x %p", unix.SYS_GETDENTS64, dir, buffer))
	other.Put("held/news", "")
	other.Sync()
	awaitCall(t, m.Pid(), fmt.Sprint(unix.SYS_WRITEV))
	return resume
}

// Each row runs in a directory of its name. Alice's kernel has cached all from before Bob's change.
var staleTable = []struct{ name, start, bob, alice, want string }{
	{"move", "echo old > log", "mv log log.1; echo B > log", "rename log mine", "log.1=old mine=B"},
	{"move-twice", "echo old > log", "mv log log.1; echo B > log", "rename log x; rename x mine", "log.1=old mine=B"},
	{"move-directory", "mkdir d; echo old > d/f", "mv d e; mkdir d; echo B > d/f", "rename d mine", "e/ e/f=old mine/ mine/f=B"},
	{"move-symlink", "ln -s old l", "mv l k; ln -s B l", "rename l mine", "k=-> old mine=-> B"},
	{"move-version", "echo old > read", "echo B > read", "rename read mine", "mine=B"},
	{"exchange", "echo old > log; echo A > t", "mv log log.1; echo B > log", "exchange log t", "log=A log.1=old t=B"},
	{"link", "echo old > log", "mv log log.1; echo B > log", "link log mine", "log=B log.1=old mine=old"},
	{"unlink", "echo old > log", "mv log log.1; echo B > log", "unlink log", "log.1=old log.conflict-bob=B"},
	{"rmdir", "mkdir d", "mv d e; mkdir d; echo B > e/f", "rmdir d", "e/ e/f=B"},
	{"save", "echo A > t", "echo B > absent", "rename t absent", "absent=A absent.conflict-bob=B"},
	{"create", "true", "echo B > absent", "write absent", "absent=A absent.conflict-bob=B"},
	{"read-version", "echo old > read", "echo B > read", "copy read seen; write read", "read=A seen=B"},
	{"unlink-version", "echo old > read", "echo B > read", "unlink read", "read.conflict-bob=B"},
}

// call makes one system call, without the looks that the usual programs take first.
func call(t *testing.T, dir, command string) error {
	words := append(strings.Fields(command), "")
	a, b := filepath.Join(dir, words[1]), filepath.Join(dir, words[2])
	return map[string]func() error{
		"rename":   func() error { return unix.Rename(a, b) },
		"exchange": func() error { return unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, unix.RENAME_EXCHANGE) },
		"link":     func() error { return unix.Link(a, b) },
		"unlink":   func() error { return unix.Unlink(a) },
		"rmdir":    func() error { return unix.Rmdir(a) },
		"write":    func() error { return os.WriteFile(a, []byte("A"), 0o644) },
		"copy":     func() error { return os.WriteFile(b, []byte(slurp(t, a)), 0o644) },
	}[words[0]]()
}

func TestCallsOnStaleNames(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	carol := alice.Invite("carol").Mount()
	start, change := "mkdir held; echo > buffer; touch marker\n", ""
	for _, r := range staleTable {
		start += fmt.Sprintf("mkdir %s; cd %[1]s; %s; cd ..\n", r.name, r.start)
		change += fmt.Sprintf("cd %s; %s; cd ..\n", r.name, r.bob)
	}
	bob.Shell(start)
	for _, m := range []*rig.Member{bob, alice, carol} {
		m.Sync()
	}
	alice.Files()
	for _, r := range staleTable {
		for _, name := range []string{"read", "d", "absent"} {
			if f, err := os.Open(alice.Path(r.name + "/" + name)); err == nil {
				defer f.Close()
			}
		}
	}

	resume := delayNotices(t, alice, bob, carol)
	bob.Shell(change + "echo merged > marker")
	bob.Sync()
	alice.Sees("marker", "merged\n")
	for _, r := range staleTable {
		for command := range strings.SplitSeq(r.alice, ";") {
			check.OK(t, call(t, alice.Path(r.name), command))
		}
	}
	resume()
	rig.Converge(alice, bob)
	for name := range bob.Files() { // before a listing mends her entries
		if lstat(t, alice.Path(name)).Ino != lstat(t, bob.Path(name)).Ino {
			t.Errorf("%s is another node for alice than for bob", name)
		}
	}
	for _, r := range staleTable {
		for _, m := range []*rig.Member{alice, bob} {
			if got := listing(t, m.Path(r.name)); got != r.want {
				t.Errorf("after %s, %s has %s and not %s", r.name, m.Name, got, r.want)
			}
		}
	}
}
