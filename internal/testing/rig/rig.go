// Package rig runs the real programs for tests: as child processes, on loopback,
// with real mounts. All that it starts ends with the test.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// Bin is the directory that holds the two programs.
var Bin string

// Main builds the programs, and runs the tests. The programs have the race detector
// if the tests do, unless FAUSTFS_PLAIN is set.
func Main(m *testing.M) {
	var err error
	if Bin, err = os.MkdirTemp("", "faustfs-bin-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(Bin)
	args := []string{"build", "-buildvcs=false", "-o", Bin}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) && os.Getenv("FAUSTFS_PLAIN") == "" {
		args = append(args, "-race")
	}
	if output, err := exec.CommandContext(context.Background(), "go", append(args, "github.com/faustfs/faustfs/cmd/...")...).CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, output))
	}
	_ = os.Chmod(Bin, 0o755)
	m.Run()
}

// Need skips the test for want of something, except under CI, where it fails.
func Need(t testing.TB, missing error) {
	t.Helper()
	if missing != nil && os.Getenv("CI") != "" {
		t.Fatal(missing)
	} else if missing != nil {
		t.Skip(missing)
	}
}

// NeedProgram is Need for programs on the path.
func NeedProgram(t testing.TB, names ...string) {
	t.Helper()
	for _, name := range names {
		_, err := exec.LookPath(name)
		Need(t, err)
	}
}

// Patience bounds every wait. It is long, as it only ends tests that have failed.
const Patience = 90 * time.Second

// Eventually waits until condition returns nil.
func Eventually(t testing.TB, condition func() error) {
	t.Helper()
	for start := time.Now(); ; time.Sleep(min(10*time.Millisecond+time.Since(start)/4, 500*time.Millisecond)) {
		if err := condition(); err == nil {
			return
		} else if time.Since(start) > Patience {
			t.Fatalf("waited in vain: %v", err)
		}
	}
}

// Host returns a loopback address of the caller's own. No outgoing connection
// uses it, so a port on it stays free while its server restarts.
func Host() string {
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 2+rand.N(250))
}

// Command prepares a program: one of ours, or else one on the path.
func Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	if program == "faustfs" || program == "faustd" {
		program = filepath.Join(Bin, program)
	}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = append(os.Environ(), "GORACE=halt_on_error=1 atexit_sleep_ms=0", "PATH="+Bin+":"+os.Getenv("PATH"), "LC_ALL=C.UTF-8")
	cmd.WaitDelay = 5 * time.Second
	return cmd
}

// A Result is how a command ended.
type Result struct {
	t        testing.TB
	line     string
	Exit     int
	Out, Err string
}

// Exec runs a prepared command to its end.
func Exec(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var out, errs bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &errs
	check.OK(t, cmd.Start())
	defer time.AfterFunc(3*Patience, func() { _ = cmd.Process.Kill() }).Stop()
	if err := cmd.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatalf("%s: %v", cmd, err)
	}
	return Result{t, fmt.Sprintf("%.300s", cmd), cmd.ProcessState.ExitCode(), out.String(), errs.String()}
}

// Run runs a program to its end.
func Run(t testing.TB, program string, args ...string) Result {
	t.Helper()
	return Exec(t, Command(context.Background(), program, args...))
}

// Shell runs a bash script in dir, which must succeed, and returns its output.
func Shell(t testing.TB, dir, script string) string {
	t.Helper()
	return Run(t, "bash", "-euo", "pipefail", "-c", `cd "$0"; `+script, dir).OK()
}

// OK wants success, and returns the standard output without its last newline.
func (r Result) OK() string {
	r.t.Helper()
	return strings.TrimSuffix(r.Exits(0).Out, "\n")
}

// Exits wants an exit status, and the given parts in the standard error.
func (r Result) Exits(status int, parts ...string) Result {
	r.t.Helper()
	if r.Exit != status {
		r.t.Fatalf("%s\nexited with %d, not %d:\n%s%s", r.line, r.Exit, status, r.Out, r.Err)
	}
	check.Contains(r.t, r.Err, parts...)
	return r
}

// A Process runs in the background.
type Process struct {
	t    testing.TB
	cmd  *exec.Cmd
	done chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

// watchdog ends a process that a stuck test would otherwise wait on for ever.
var watchdog = time.Duration(check.Scale(6, 120)) * time.Minute

// Start starts a program, and returns once it has printed ready.
func Start(t testing.TB, ready, program string, args ...string) *Process {
	t.Helper()
	return StartCommand(t, ready, Command(context.Background(), program, args...))
}

// StartCommand is Start for a prepared command.
func StartCommand(t testing.TB, ready string, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p, p
	check.OK(t, cmd.Start())
	timer := time.AfterFunc(watchdog, func() { _ = cmd.Process.Signal(syscall.SIGQUIT) })
	go func() {
		_ = cmd.Wait()
		timer.Stop()
		close(p.done)
	}()
	t.Cleanup(p.cleanUp)
	p.Await(ready)
	return p
}

func (p *Process) cleanUp() {
	p.Signal(syscall.SIGCONT)
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Error("a process ignored SIGTERM")
		p.Signal(syscall.SIGQUIT)
		<-p.done
	}
	if output := p.Output(); strings.Contains(output, "DATA RACE") || strings.Contains(output, "\ngoroutine ") {
		p.t.Errorf("%s crashed:\n%s", p.cmd, output)
	} else if p.t.Failed() {
		p.t.Logf("%.200s said:\n%s", p.cmd, output)
	}
}

func (p *Process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

// Output returns all that the process has printed.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Await waits until the process has printed text, and returns the rest of that line.
func (p *Process) Await(text string) (rest string) {
	p.t.Helper()
	Eventually(p.t, func() error {
		ended := p.Ended()
		_, after, found := strings.Cut(p.Output(), text)
		if line, _, whole := strings.Cut(after, "\n"); found && whole || text == "" {
			rest = line
			return nil
		}
		if ended {
			p.t.Fatalf("%.200s ended before it said %q:\n%s", p.cmd, text, p.Output())
		}
		return fmt.Errorf("%.200s has not said %q", p.cmd, text)
	})
	return rest
}

// Ended reports whether the process has.
func (p *Process) Ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal signals the process, if it still runs.
func (p *Process) Signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

// Wait returns the exit status.
func (p *Process) Wait() int {
	<-p.done
	return p.cmd.ProcessState.ExitCode()
}

// Stop ends the process with SIGTERM, and wants it to exit with 0.
func (p *Process) Stop() {
	p.t.Helper()
	if p.Signal(syscall.SIGTERM); p.Wait() != 0 {
		p.t.Fatalf("%.200s exited with %d:\n%s", p.cmd, p.Wait(), p.Output())
	}
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// Dir returns a directory for one test, in which nothing stays mounted.
func Dir(t testing.TB) string {
	t.Helper()
	dir := check.Must(filepath.EvalSymlinks(t.TempDir()))(t)
	t.Cleanup(func() {
		for _, m := range mountpoint.All() {
			if _, ours := mountpoint.Within(dir, m.Path); ours && Run(t, "faustfs", "unmount", m.Path).Exit != 0 {
				_ = mountpoint.Unmount(m.Path, mountpoint.Force)
			}
		}
	})
	return dir
}
