//go:build linux

package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func TestLocksHoldAcrossVersions(t *testing.T) {
	t.Parallel()
	inSpots(t, map[string]func(spot){"flock": flockAcrossVersions, "fcntl": fcntlAcrossVersions, "waiting": waitingForALock})
}

// twoVersions returns a reader of a file's old version, and a writer of its new one.
func (s spot) twoVersions() (old, newer *os.File) {
	s.put("f", "old")
	old = s.open("f", os.O_RDONLY)
	s.merge("echo new > f")
	newer = s.open("f", os.O_RDWR)
	check.Equal(s, uncached(s, old)+uncached(s, newer), "oldnew\n")
	return old, newer
}

// unforked runs test while no child of another test has copies of the descriptors.
func unforked(test func()) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	test()
}

func flockAcrossVersions(s spot) {
	old, newer := s.twoVersions()
	check.OK(s, unix.Flock(int(old.Fd()), unix.LOCK_EX))
	check.OK(s, unix.Close(check.Must(unix.FcntlInt(old.Fd(), unix.F_DUPFD_CLOEXEC, 0))(s)))
	check.Is(s, unix.Flock(int(newer.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
	check.OK(s, old.Close())
	check.OK(s, unix.Flock(int(newer.Fd()), unix.LOCK_SH))
	check.OK(s, unix.Flock(int(newer.Fd()), unix.LOCK_UN))
	unforked(func() {
		for range 200 { // the kernel reports each close only after it has returned
			f := s.open("f", os.O_RDONLY)
			check.OK(s, unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB))
			check.OK(s, f.Close())
		}
	})
}

func fcntlAcrossVersions(s spot) {
	old, newer := s.twoVersions()
	holder := func() string {
		l := unix.Flock_t{Type: unix.F_WRLCK}
		check.OK(s, unix.FcntlFlock(newer.Fd(), unix.F_OFD_GETLK, &l))
		if l.Type == unix.F_UNLCK {
			return "none"
		}
		return fmt.Sprint(l.Type == unix.F_RDLCK, l.Start, l.Len)
	}
	check.OK(s, unix.FcntlFlock(old.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: 5, Len: 10}))
	check.Equal(s, holder(), "true 5 10")
	check.Is(s, unix.FcntlFlock(newer.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: 14}), unix.EAGAIN)
	slurp(s, s.here("f")) // closing any descriptor ends the process's locks
	check.Equal(s, holder(), "none")

	check.OK(s, unix.FcntlFlock(old.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK}))
	slurp(s, s.here("f"))
	check.Is(s, unix.FcntlFlock(newer.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}), unix.EAGAIN)
	check.OK(s, old.Close())
	check.OK(s, unix.FcntlFlock(newer.Fd(), unix.F_SETLKW, &unix.Flock_t{Type: unix.F_WRLCK}))
}

func waitingForALock(s spot) {
	s.put("f", "")
	lock := func() *rig.Process {
		return rig.Start(s, "", "bash", "-c", `exec 9<"$0"; flock 9; echo locked; exec sleep 1000`, s.here("f"))
	}
	holder := lock()
	holder.Await("locked")
	rig.Run(s, "flock", "--timeout", "0.1", s.here("f"), "true").Exits(1) // a timer's signal ends the wait
	rig.Run(s, "timeout", "--signal=INT", "0.1", "flock", s.here("f"), "true").Exits(124)
	next := lock()
	s.merge("true")
	check.Equal(s, strings.Contains(next.Output(), "locked"), false)
	holder.Kill()
	next.Await("locked")
	next.Kill()
}
