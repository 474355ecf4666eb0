package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/client/home"
)

// A daemon is this program, run again with the same arguments in a session of its
// own. Its standard error is a pipe to its parent, on which NUL says "mounted".
const daemonVariable = "FAUSTFS_DAEMON"

func daemonFlag(c *cobra.Command) *bool {
	return c.Flags().Bool("daemon", false, "return once mounted, and go on in the background")
}

func isDaemon() bool { return os.Getenv(daemonVariable) != "" }

// startDaemon returns once the daemon has mounted. If that fails, this process
// ends with the daemon's message and status.
func (a *app) startDaemon(ctx context.Context, h home.Home) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	daemon := exec.CommandContext(context.WithoutCancel(ctx), self, os.Args[1:]...) //nolint:gosec // this program
	daemon.Env = append(os.Environ(), daemonVariable+"=1")
	daemon.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if h.Key().Locked() { // it will have no terminal to ask on
		passphrase, err := a.askPassphrase()
		if err != nil {
			return err
		}
		daemon.Stdin = bytes.NewReader(passphrase)
	}
	messages, err := daemon.StderrPipe()
	if err == nil {
		err = daemon.Start()
	}
	if err != nil {
		return fmt.Errorf("cannot start in the background: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = daemon.Process.Signal(syscall.SIGTERM) })()
	said, _ := io.ReadAll(messages)
	before, after, mounted := bytes.Cut(said, []byte{0})
	_, _ = os.Stderr.Write(append(before, after...))
	if mounted {
		return nil
	}
	if err := daemon.Wait(); daemon.ProcessState.ExitCode() <= 0 {
		return fmt.Errorf("the background process ended before it had mounted: %w", err)
	}
	os.Exit(daemon.ProcessState.ExitCode()) //nolint:gocritic // the deferred call has nothing left to stop
	return nil
}

// detach lets a daemon's parent return, and leaves the directory that it was started in.
func detach() {
	if !isDaemon() {
		return
	}
	_ = os.Unsetenv(daemonVariable)
	_ = os.Chdir("/")
	_, _ = os.Stderr.Write([]byte{0})
	_ = unix.Dup2(int(os.Stdout.Fd()), int(os.Stderr.Fd())) // both /dev/null now
}
