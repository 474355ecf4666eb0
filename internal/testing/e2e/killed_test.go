package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// stopWhile stops a mount at a moment when one of its threads sleeps in a kernel function.
func stopWhile(t *testing.T, m *rig.Member, function string) {
	t.Helper()
	for start := time.Now(); time.Since(start) < rig.Patience; time.Sleep(3 * time.Millisecond) {
		m.Signal(syscall.SIGSTOP)
		time.Sleep(10 * time.Millisecond)
		for _, file := range check.Must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/wchan", m.Pid())))(t) {
			if name, _ := os.ReadFile(file); strings.HasPrefix(string(name), function) {
				return
			}
		}
		m.Signal(syscall.SIGCONT)
	}
	t.Fatalf("no thread was caught in %s", function)
}

// killGuard kills the mount's one child.
func killGuard(t *testing.T, m *rig.Member) {
	t.Helper()
	guard := strings.TrimSpace(rig.Run(t, "pgrep", "-P", strconv.Itoa(m.Pid())).OK())
	check.OK(t, syscall.Kill(check.Must(strconv.Atoi(guard))(t), syscall.SIGKILL))
}

func awaitEnd(t *testing.T, processes ...*rig.Process) {
	t.Helper()
	rig.Eventually(t, func() error {
		for _, p := range processes {
			if !p.Ended() {
				return fmt.Errorf("process %d hangs", p.Pid())
			}
		}
		return nil
	})
}

// The kernel holds a directory's lock for a request that waits, and news of that
// directory waits for the lock.
func TestKilledWhileTellingTheKernel(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	alice.Put("file", rig.Random(600_000))
	rig.Converge(alice, bob)
	rig.Start(t, "", "bash", "-c", `cd "$0"; while :; do for n in $(seq 200); do : > $n; done; sleep 0.02; rm [0-9]*; sleep 0.02; done`, alice.Dir)
	for _, guarded := range []bool{true, false} {
		busy := rig.Start(t, "", "bash", "-c", `cd "$0"; for n in 1 2 3; do (while mkdir d$$$n && rmdir d$$$n; do :; done) & done; wait`, bob.Dir)
		if !guarded {
			killGuard(t, bob)
		}
		stopWhile(t, bob, "fuse_reverse_inval")
		killed := bob.Process
		if killed.Signal(syscall.SIGKILL); guarded {
			awaitEnd(t, killed, busy)
		}
		rig.Eventually(t, func() error {
			if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", killed.Pid())); err == nil && !strings.Contains(string(status), "State:\tZ") {
				return errors.New("it lives")
			}
			return nil
		})
		check.Equal(t, bob.Mount().Get("file"), alice.Get("file"))
		awaitEnd(t, killed, busy)
	}
}
