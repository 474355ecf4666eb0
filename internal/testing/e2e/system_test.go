//go:build linux

package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// handlerProgram handles SIGINT, and reads a file's first byte: with read(2), or through a mapping if it has a second argument.
const handlerProgram = `
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>
static void handle(int signal) {}
int main(int count, char **arguments) {
	char byte;
	int file = open(arguments[1], O_RDONLY);
	signal(SIGINT, handle);
	fputs("opened\n", stderr);
	if (count > 2) byte = *(char *)mmap(0, 1, PROT_READ, MAP_SHARED, file, 0);
	else if (read(file, &byte, 1) < 0) return perror("read"), 1;
	return byte;
}`

func TestCtrlCEndsTheWaitOfAProgramThatHandlesIt(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "gcc")
	dir := t.TempDir()
	check.OK(t, os.WriteFile(dir+"/reader.c", []byte(handlerProgram), 0o600))
	rig.Shell(t, dir, "gcc -o reader reader.c")
	server, alice, bob := rig.Pair(t, rig.Local)
	for _, name := range []string{"read", "mapped"} {
		alice.Put(name, "*"+rig.Random(600_000))
	}
	rig.Converge(alice, bob)
	waiting := func(args ...string) *rig.Process {
		p := rig.Start(t, "opened", dir+"/reader", args...)
		rig.Eventually(t, func() error {
			if place := slurp(t, fmt.Sprintf("/proc/%d/wchan", p.Pid())); !strings.Contains(place, "folio") && !strings.Contains(place, "page") && place != "request_wait_answer" {
				return fmt.Errorf("it is in %q", place)
			}
			return nil
		})
		return p
	}
	bob.Shell("ls -l")
	server.Signal(syscall.SIGSTOP)
	mapper := waiting(bob.Path("mapped"), "map")
	mapper.Signal(syscall.SIGINT)
	waiting(bob.Path("read")).Kill() // the next one finds this one's request in its way
	for range 2 {
		reader := waiting(bob.Path("read"))
		reader.Signal(syscall.SIGINT)
		check.Equal(t, reader.Await("read: "), "Interrupted system call")
	}
	check.Equal(t, bob.Events(events.Offline), nil) // so it was not the server's silence that ended the wait
	server.Signal(syscall.SIGCONT)
	check.Equal(t, mapper.Wait(), '*') // and not SIGBUS, which is how a mapping fails
	check.Equal(t, rig.Brief(bob.Get("read")), rig.Brief(alice.Get("read")))
}

// A fragmented is a disk that counts in smaller units than it likes to transfer, as NFS and virtiofs may.
type fragmented struct{ fuse.RawFileSystem }

func (fragmented) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	*out = fuse.StatfsOut{Bsize: 1 << 20, Frsize: 512, Blocks: 100, Bfree: 20, Bavail: 10}
	return fuse.OK
}

func TestSpaceIsCountedInFragments(t *testing.T) {
	t.Parallel()
	rig.Need(t, mountpoint.CheckFUSE())
	dir := t.TempDir()
	server := check.Must(fuse.NewServer(fragmented{fuse.NewDefaultRawFileSystem()}, dir, &fuse.MountOptions{DirectMount: true}))(t)
	mountpoint.HideDevice()
	go server.Serve()
	defer func() { check.OK(t, mountpoint.Unmount(dir, mountpoint.Force)) }()
	check.Equal(t, check.Must(home.Dir(dir).Space())(t), home.Space{Total: 100 * 512, Free: 10 * 512})
}

func TestOfSeveralMountsOnADirectoryTheVisibleOneCounts(t *testing.T) {
	t.Parallel()
	needRoot(t)
	alice := rig.NewServer(t, rig.Local).Found("alice")
	check.OK(t, os.MkdirAll(alice.Dir, 0o755))
	cover := func() (lift func() error) {
		rig.Need(t, syscall.Mount("none", alice.Dir, "tmpfs", 0, ""))
		t.Cleanup(func() { _ = syscall.Unmount(alice.Dir, syscall.MNT_DETACH) })
		return func() error { return syscall.Unmount(alice.Dir, 0) }
	}
	cover()
	alice.Mount()
	check.Equal(t, alice.Shell("cat /sys/class/bdi/$(mountpoint -d .)/read_ahead_kb"), "1024")
	_, err := mountpoint.Prepare(alice.Dir)
	check.Fails(t, err, "is busy")

	lift := cover()
	alice.Put("on top", "kept")
	_, _, found := mountpoint.Containing(alice.Path("on top"))
	check.Equal(t, found, false)
	alice.Run("unmount", rig.Volume).Exits(1, "another mount covers it")
	check.Equal(t, alice.Get("on top"), "kept")
	check.OK(t, lift())
	alice.Unmount()
}
