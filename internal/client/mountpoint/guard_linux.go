package mountpoint

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// guardScript writes to descriptor 3 at SIGUSR1, or when its input ends. It outlives
// the signals that ask a whole session or service to stop.
const guardScript = `trap '' HUP INT QUIT TERM; trap 'echo 1 >&3; exit' USR1; echo; read -r line; echo 1 >&3`

// Guard has the connection of the mount on path cut when this process dies, or calls end.
//
// The kernel does that itself once the FUSE device is closed. But a thread that is telling the
// kernel of a change may be waiting for a lock that an unanswered request holds. No signal ends
// that wait, and the thread keeps all of the process's files open. So it takes another process,
// and a signal to wake it. That process is a shell, as this program need not be faustfs.
func Guard(path string) (end func(), err error) {
	abort, err := openAbort(path)
	if err != nil {
		return nil, err
	}
	defer abort.Close()
	cmd := exec.Command("/bin/sh", "-c", guardScript, "mount-guard") //nolint:noctx // end stops it
	cmd.Dir, cmd.Env, cmd.ExtraFiles = "/", []string{}, []*os.File{abort}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGUSR1}
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	started, ended := make(chan error), make(chan struct{})
	go func() {
		defer close(ended)
		runtime.LockOSThread() // the signal comes when the thread that started the child ends
		defer runtime.UnlockOSThread()
		started <- startReady(cmd)
		_ = cmd.Wait()
	}()
	end = func() {
		_ = input.Close()
		<-ended
	}
	if err := <-started; err != nil {
		end()
		return nil, err
	}
	return end, nil
}

// startReady returns once the command has printed something.
func startReady(cmd *exec.Cmd) error {
	output, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		_, err = io.ReadFull(output, make([]byte, 1))
	}
	return err
}

// openAbort opens the file that cuts a mount's connection. Unlike its path, it never comes to mean a later mount.
func openAbort(path string) (*os.File, error) {
	entry := readTable().at(path)
	if !ours(entry) {
		return nil, fmt.Errorf("no volume is mounted on %s", path)
	}
	name := fmt.Sprintf("%d/abort", entry.Minor)
	file, err := os.OpenFile(connections+name, os.O_WRONLY, 0)
	if !errors.Is(err, os.ErrNotExist) {
		return file, err
	}
	// A container often lacks the control file system. Root can make a mount of it that nobody else sees.
	control, failure := unix.Fsopen("fusectl", unix.FSOPEN_CLOEXEC)
	if failure != nil {
		return nil, err
	}
	defer unix.Close(control) //nolint:errcheck // nothing was written
	if err := unix.FsconfigCreate(control); err != nil {
		return nil, err
	}
	root, err := unix.Fsmount(control, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(root) //nolint:errcheck // nothing was written
	fd, err := unix.Openat(root, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}
