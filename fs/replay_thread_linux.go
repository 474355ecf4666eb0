package fs

import (
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// A loneThread makes system calls with a table of descriptors of its own.
//
// No signal ends a wait for a request that the mount has read. If the waiting thread had the FUSE
// device open, a killed mount could therefore never die. Nor can a child process inherit what it opens.
type loneThread struct {
	id      uint32
	calls   chan func() error
	results chan error
}

// startLoneThread must be followed by stop, and first by a call of detach.
func startLoneThread() *loneThread {
	t := &loneThread{calls: make(chan func() error), results: make(chan error)}
	started := make(chan struct{})
	go t.serve(started)
	<-started
	return t
}

func (t *loneThread) serve(started chan struct{}) {
	runtime.LockOSThread()              // for good, so that the thread ends with the goroutine
	if unix.Gettid() == unix.Getpid() { // the main thread would not
		defer runtime.UnlockOSThread()
		go t.serve(started)
		<-started
		return
	}
	t.id = uint32(unix.Gettid())
	close(started)
	for call := range t.calls {
		t.results <- call()
	}
}

// do runs a call on the thread. It must not use any os.File.
func (t *loneThread) do(call func() error) error {
	t.calls <- call
	return <-t.results
}

func (t *loneThread) stop() { close(t.calls) }

// detach gives the thread its own descriptors: standard error, and those of the kinds that Go's scheduler uses.
func (t *loneThread) detach() error {
	return t.do(func() error {
		if err := unix.Unshare(unix.CLONE_FILES); err != nil {
			return err
		}
		dir, err := unix.Open("/proc/thread-self/fd", unix.O_RDONLY|unix.O_DIRECTORY, 0)
		if err != nil {
			return err
		}
		defer closeFD(dir)
		names, err := namesIn(dir)
		var others []int
		target := make([]byte, 32)
		for _, name := range names {
			fd, _ := strconv.Atoi(name)
			n, _ := unix.Readlinkat(dir, name, target)
			switch string(target[:max(n, 0)]) {
			case "anon_inode:[eventpoll]", "anon_inode:[eventfd]":
			case "/dev/fuse": // first, as closing a file in a mount is a request
				closeFD(fd)
			default:
				others = append(others, fd)
			}
		}
		for _, fd := range others {
			if fd != dir && fd != unix.Stderr {
				closeFD(fd)
			}
		}
		return err
	})
}

func namesIn(dir int) (names []string, err error) {
	buffer := make([]byte, 4096)
	for {
		n, err := unix.Getdents(dir, buffer)
		if n <= 0 {
			return names, err
		}
		_, _, names = unix.ParseDirent(buffer[:n], -1, names)
	}
}

func closeFD(fd int) { _ = unix.Close(fd) }
