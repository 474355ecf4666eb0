//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"math"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func TestPosixSuite(t *testing.T) {
	t.Parallel()
	alice := rig.NewServer(t, rig.Local).Found("alice").Mount()
	var skipped []string
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		if name == "FcntlFlockLocksFile" { // it wants a process's locks to exclude each other, which POSIX forbids
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Cleanup(func() {
				if t.Skipped() {
					skipped = append(skipped, name)
				}
			})
			check.OK(t, os.Mkdir(alice.Path(name), 0o755))
			posixtest.All[name](t, alice.Path(name))
		})
	}
	check.Equal(t, skipped, nil)
}

// A spot is one directory, as its writer and as another member have it mounted.
type spot struct {
	*testing.T
	writer, other *rig.Member
	name          string
}

func (s spot) here(name string) string { return s.writer.Path(filepath.Join(s.name, name)) }

// there returns a path in the other member's mount, once that has all changes.
func (s spot) there(name string) string {
	s.writer.Sync()
	s.other.Sync()
	return s.other.Path(filepath.Join(s.name, name))
}

func (s spot) shell(script string) string {
	s.Helper()
	return rig.Shell(s.T, s.here(""), script)
}

func (s spot) shellThere(script string) string {
	s.Helper()
	return rig.Shell(s.T, s.there(""), script)
}

func (s spot) open(name string, flags int) *os.File {
	s.Helper()
	f := check.Must(os.OpenFile(s.here(name), flags, 0o644))(s)
	s.Cleanup(func() { f.Close() })
	return f
}

func (s spot) put(name, content string) {
	s.Helper()
	check.OK(s, os.WriteFile(s.here(name), []byte(content), 0o644))
}

// inSpots runs each test in a directory of its own, in one pair of mounts.
func inSpots(t *testing.T, tests map[string]func(spot), flags ...string) {
	t.Helper()
	_, alice, bob := rig.Pair(t, rig.Local, flags...)
	for _, name := range slices.Sorted(maps.Keys(tests)) {
		t.Run(name, func(t *testing.T) {
			s := spot{t, alice.For(t), bob.For(t), strings.ReplaceAll(name, " ", "-")}
			check.OK(t, os.Mkdir(s.here(""), 0o755))
			tests[name](s)
		})
	}
}

func lstat(t testing.TB, path string) (st unix.Stat_t) {
	t.Helper()
	check.OK(t, unix.Lstat(path, &st))
	return st
}

func slurp(t testing.TB, path string) string {
	t.Helper()
	return string(check.Must(os.ReadFile(path))(t))
}

func TestPosixFeatures(t *testing.T) {
	t.Parallel()
	inSpots(t, map[string]func(spot){
		"hard links": hardLinks, "xattrs": userXattrs, "fifos and sockets": fifosAndSockets, "mmap": sharedMmap,
		"unlinked": openAndUnlinked, "open flags": openFlags, "rename flags": renameFlags, "holes": holes,
		"copy": copyFileRange, "locks": localLocks, "statfs": statfs, "names": anyNames, "times": anyTimes,
		"ctimes": ctimes, "reading a new file": readingANewFile, "listings": changingListings, "read-ahead": wideReadAhead,
		"nameless": namelessFiles, "nameless and closed": namelessAndClosed, "ACLs are kept": keptACLs, "ACLs are copied": copiedACLs,
	})
}

func hardLinks(s spot) {
	s.shell("echo one > a; mkdir d; ln a d/b; ln a c; echo two >> d/b; rm c")
	check.Equal(s, s.shellThere("test a -ef d/b; stat -c %h a d .; cat a"), "2\n2\n3\none\ntwo")
	check.Is(s, os.Link(s.here("d"), s.here("e")), unix.EPERM)
}

func userXattrs(s spot) {
	s.put("f", "")
	f, large, buffer := s.here("f"), rig.Random(64<<10), make([]byte, 64<<10)
	check.Is(s, unix.Setxattr(f, "user.large", nil, unix.XATTR_REPLACE), unix.ENODATA)
	check.OK(s, unix.Setxattr(f, "user.large", []byte(large), unix.XATTR_CREATE))
	check.Is(s, unix.Setxattr(f, "user.large", nil, unix.XATTR_CREATE), unix.EEXIST)
	check.OK(s, unix.Setxattr(f, "user.empty", nil, 0))
	check.OK(s, unix.Setxattr(f, "user.gone", nil, 0))
	check.OK(s, unix.Removexattr(f, "user.gone"))
	check.Is(s, unix.Removexattr(f, "user.gone"), unix.ENODATA)
	check.Fails(s, unix.Setxattr(f, "trusted.a", nil, 0))

	f = s.there("f")
	check.Equal(s, string(buffer[:check.Must(unix.Listxattr(f, buffer))(s)]), "user.empty\x00user.large\x00")
	check.Equal(s, check.Must(unix.Getxattr(f, "user.large", nil))(s), len(large))
	check.Equal(s, rig.Brief(string(buffer[:check.Must(unix.Getxattr(f, "user.large", buffer))(s)])), rig.Brief(large))
	_, err := unix.Getxattr(f, "user.large", buffer[:10])
	check.Is(s, err, unix.ERANGE)
}

func fifosAndSockets(s spot) {
	check.Equal(s, s.shell("mkfifo pipe; echo through > pipe & cat pipe"), "through")
	address := &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/socket", s.open("", os.O_RDONLY).Fd())} // the path may be too long
	listener := check.Must(net.ListenUnix("unix", address))(s)
	defer listener.Close()
	check.OK(s, check.Must(net.DialUnix("unix", nil, address))(s).Close())
	check.Equal(s, s.shellThere("stat -c %F pipe socket"), "fifo\nsocket")
	check.Is(s, unix.Mknod(s.here("null"), unix.S_IFCHR|0o666, int(unix.Mkdev(1, 3))), unix.EPERM)
}

func sharedMmap(s spot) {
	const size = 1<<20 + 100
	f, want := s.open("f", os.O_RDWR|os.O_CREATE), make([]byte, size)
	check.OK(s, f.Truncate(size))
	mapped := check.Must(unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))(s)
	check.Must(f.WriteAt([]byte("written"), 5000))(s)
	check.Equal(s, string(mapped[5000:5007]), "written")
	copy(want[5000:], "written")
	check.OK(s, f.Close())
	for _, at := range []int{0, 4090, size - 6} {
		copy(mapped[at:], "mapped")
		copy(want[at:], "mapped")
	}
	check.Equal(s, rig.Brief(slurp(s, s.here("f"))), rig.Brief(string(want)))
	check.OK(s, unix.Munmap(mapped))
	check.Equal(s, rig.Brief(slurp(s, s.there("f"))), rig.Brief(string(want)))
}

// A reader must never find a file longer than its data, as it could if writes
// bypassed the kernel's cache.
func readingANewFile(s spot) {
	const lines = 1000
	writer, reader := s.open("f", os.O_WRONLY|os.O_CREATE), s.open("f", os.O_RDWR)
	check.Must(writer.WriteString("x"))(s)
	mapped := check.Must(unix.Mmap(int(reader.Fd()), 0, 1, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))(s)
	mapped[0] = 'm'
	var background errgroup.Group
	background.Go(func() (err error) {
		for n := 0; n < lines && err == nil; n++ {
			_, err = writer.WriteString("line\n")
		}
		return err
	})
	want, buffer := "m"+strings.Repeat("line\n", lines), make([]byte, 8192)
	for n, end := 0, time.Now().Add(rig.Patience); n < len(want) && time.Now().Before(end); {
		n, _ = reader.ReadAt(buffer, 0)
		check.Equal(s, rig.Brief(string(buffer[:n])), rig.Brief(want[:n]))
	}
	check.OK(s, background.Wait())
	check.OK(s, unix.Munmap(mapped))
	check.Equal(s, slurp(s, s.there("f")), want)
}

func openAndUnlinked(s spot) {
	data := rig.Random(600_000)
	s.put("f", data)
	f := s.open("f", os.O_RDWR|os.O_APPEND)
	check.OK(s, os.Remove(s.here("f")))
	check.Must(f.WriteString("more"))(s)
	check.OK(s, f.Chmod(0o600))
	check.OK(s, f.Sync())
	check.Equal(s, s.shellThere("ls -A"), "")
	var st unix.Stat_t
	check.OK(s, unix.Fstat(int(f.Fd()), &st))
	check.Equal(s, fmt.Sprintf("%d %o %d", st.Nlink, st.Mode, st.Size), "0 100600 600004")
	check.OK(s, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
	check.Equal(s, rig.Brief(slurp(s, fmt.Sprint("/proc/self/fd/", f.Fd()))), rig.Brief(data+"more"))
}

func openFlags(s spot) {
	check.Equal(s, s.shell("for n in 1 2 3 4; do (for _ in {1..50}; do echo $n; done >> log) & done; wait; sort log | uniq -c | xargs"), "50 1 50 2 50 3 50 4")
	_, err := os.OpenFile(s.here("log"), os.O_CREATE|os.O_EXCL, 0o644)
	check.Is(s, err, unix.EEXIST)
	check.OK(s, s.open("log", os.O_WRONLY|os.O_TRUNC).Close())
	check.Equal(s, lstat(s, s.here("log")).Size, 0)
	rig.Eventually(s, func() error { // close(2) does not wait for the mount
		if size := lstat(s, s.there("log")).Size; size > 0 {
			return fmt.Errorf("it has %d bytes", size)
		}
		return nil
	})
}

func renameFlags(s spot) {
	s.shell("echo file > a; mkdir b; echo child > b/c")
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, s.here(from), unix.AT_FDCWD, s.here(to), flags)
	}
	check.Is(s, rename("a", "b/c", unix.RENAME_NOREPLACE), unix.EEXIST)
	check.Is(s, rename("a", "x", unix.RENAME_EXCHANGE), unix.ENOENT)
	check.Fails(s, rename("a", "x", unix.RENAME_WHITEOUT))
	check.OK(s, rename("a", "b", unix.RENAME_EXCHANGE))
	check.OK(s, rename("b", "x", unix.RENAME_NOREPLACE))
	check.Equal(s, rig.Files(s, s.there("")), map[string]string{"a": "/", "a/c": "child\n", "x": "file\n"})
}

func holes(s spot) {
	const far, page = 1 << 40, 4096
	f := s.open("f", os.O_RDWR|os.O_CREATE)
	check.Must(f.WriteAt([]byte(strings.Repeat("x", 3*page)), far))(s)
	check.OK(s, unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, far+page, page))
	check.OK(s, unix.Fallocate(int(f.Fd()), 0, far, 5*page))
	check.OK(s, unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, far, 9*page))
	check.OK(s, f.Close())

	st := lstat(s, s.there("f"))
	check.Equal(s, []int64{st.Size, st.Blocks}, []int64{far + 5*page, 2 * page / 512})
	f = check.Must(os.Open(s.there("f")))(s)
	defer f.Close()
	var at int64
	for n, want := range []int64{far, far + page, far + 2*page, far + 3*page} {
		at = check.Must(f.Seek(at, []int{unix.SEEK_DATA, unix.SEEK_HOLE}[n%2]))(s)
		check.Equal(s, at, want)
	}
	_, err := f.Seek(at, unix.SEEK_DATA)
	check.Is(s, err, unix.ENXIO)
}

func copyFileRange(s spot) {
	data := rig.Random(4 << 20)
	s.put("original", data)
	s.writer.Sync()
	before := rig.Size(s.writer.Home)
	from, to := s.open("original", os.O_RDONLY), s.open("copy", os.O_WRONLY|os.O_CREATE)
	check.Equal(s, check.Must(unix.CopyFileRange(int(from.Fd()), new(int64(3)), int(to.Fd()), nil, 5<<20, 0))(s), len(data)-3)
	check.OK(s, to.Close())
	check.Equal(s, rig.Brief(slurp(s, s.there("copy"))), rig.Brief(data[3:]))
	if grown := rig.Size(s.writer.Home) - before; grown > 1<<20 {
		s.Fatalf("the copy took %d bytes", grown)
	}
}

func localLocks(s spot) {
	first, second := s.open("f", os.O_RDWR|os.O_CREATE), s.open("f", os.O_RDWR)
	check.OK(s, unix.Flock(int(first.Fd()), unix.LOCK_EX))
	check.Is(s, unix.Flock(int(second.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
	check.OK(s, unix.FcntlFlock(first.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Len: 10}))
	check.Is(s, unix.FcntlFlock(second.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: 9, Len: 1}), unix.EAGAIN)
	check.OK(s, unix.FcntlFlock(second.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: 10, Len: 1}))
	check.OK(s, first.Close())
	check.OK(s, unix.Flock(int(second.Fd()), unix.LOCK_EX))
}

func statfs(s spot) {
	var st unix.Statfs_t
	check.OK(s, unix.Statfs(s.here(""), &st))
	if st.Namelen != 255 || st.Bavail == 0 || st.Bavail > st.Blocks || st.Ffree == 0 {
		s.Fatalf("%+v", st)
	}
}

func anyNames(s spot) {
	every := []byte("..")
	for b := 1; b < 256; b++ {
		if b != '/' && b != '.' {
			every = append(every, byte(b))
		}
	}
	want := map[string]string{string(every): "1", "\u00e9": "2", "e\u0301": "3", "case": "4", "CASE": "5", " ": "6"}
	for name, content := range want {
		s.put(name, content)
	}
	check.Is(s, os.Mkdir(s.here(string(every)+"x"), 0o755), unix.ENAMETOOLONG)
	target := strings.Repeat("\xff/", 2047) + "x"
	check.OK(s, os.Symlink(target, s.here("link")))
	want["link"] = "-> " + target
	check.Equal(s, rig.Files(s, s.there("")), want)
}

func anyTimes(s spot) {
	all := []unix.Timespec{{}, {Sec: -1, Nsec: 999_999_999}, {Sec: 1 << 33, Nsec: 1}, {Sec: math.MaxInt64 - 1, Nsec: 5}, {Sec: math.MinInt64 + 1, Nsec: 7}}
	for n, at := range all {
		f := s.open(fmt.Sprint(n), os.O_WRONLY|os.O_CREATE)
		check.Must(f.WriteString("set before closing, as cp does"))(s)
		check.OK(s, unix.UtimesNano(f.Name(), []unix.Timespec{all[len(all)-1-n], at}))
		check.OK(s, unix.UtimesNanoAt(unix.AT_FDCWD, f.Name(), []unix.Timespec{{Nsec: unix.UTIME_OMIT}, at}, 0))
		check.OK(s, f.Close())
	}
	dir := s.there("")
	for n, at := range all {
		st := lstat(s, filepath.Join(dir, fmt.Sprint(n)))
		check.Equal(s, []unix.Timespec{st.Atim, st.Mtim}, []unix.Timespec{all[len(all)-1-n], at})
	}
}

func ctimes(s spot) {
	rig.NeedProgram(s, "setfattr")
	s.shell("mkdir d; echo x > d/f")
	for _, c := range [][2]string{ // a command, and which times of d and d/f it moves
		{"cat d/f; ls d", ""},
		{"echo x >> d/f", "f.m f.c"},
		{"truncate -s 1 d/f", "f.m f.c"},
		{"chmod 600 d/f", "f.c"},
		{"chmod 600 d/f", "f.c"},
		{"chown $(id -u) d/f", "f.c"},
		{"touch -a d/f", "f.c"},
		{"setfattr -n user.a d/f", "f.c"},
		{"setfattr -x user.a d/f", "f.c"},
		{"ln d/f g", "f.c"},
		{"rm g", "f.c"},
		{"mv d/f g; mv g d/f", "d.m d.c f.c"},
		{"mkdir d/e", "d.m d.c"},
		{"rmdir d/e", "d.m d.c"},
		{"mkdir d/f || true", ""},
	} {
		times := func() []unix.Timespec {
			d, f := lstat(s, s.here("d")), lstat(s, s.here("d/f"))
			return []unix.Timespec{d.Mtim, d.Ctim, f.Mtim, f.Ctim}
		}
		check.OK(s, s.open("d/f", os.O_RDONLY).Sync()) // sealing moves a ctime too
		before := times()
		s.shell(c[0])
		var moved []string
		for n, after := range times() {
			if time.Unix(after.Unix()).After(time.Unix(before[n].Unix())) {
				moved = append(moved, []string{"d.m", "d.c", "f.m", "f.c"}[n])
			}
		}
		check.Equal(s, [2]string{c[0], strings.Join(moved, " ")}, c)
	}
}

// A name that stays must be listed exactly once, whoever changes the others.
func changingListings(s spot) {
	s.shell("touch stays{1..200} goes{10..89}")
	dir, theirs, seen := s.open("", os.O_RDONLY), s.there(""), map[string]int{}
	for round := 1; ; round++ {
		buffer := make([]byte, 2048)
		_, _, names := unix.ParseDirent(buffer[:check.Must(unix.Getdents(int(dir.Fd()), buffer))(s)], -1, nil)
		if len(names) == 0 {
			break
		}
		for _, name := range names {
			seen[name]++
		}
		if round <= 3 {
			s.shell(fmt.Sprintf("rm goes%d?; touch mine%[1]d-{1..30}", round))
			rig.Shell(s, theirs, fmt.Sprintf("rm goes%d?; touch theirs%[1]d-{1..30}", round+5))
			s.other.Sync()
			s.writer.Sync()
		}
	}
	for n := 1; n <= 200; n++ {
		check.Equal(s, seen[fmt.Sprint("stays", n)], 1)
	}
	check.Equal(s, slices.Max(slices.Collect(maps.Values(seen))), 1)
	check.Equal(s, len(check.Must(os.ReadDir(s.here("")))(s)), 280+3*40)
}

func TestInodeNumbersLast(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	const list = "find . -printf '%i %p\n' | sort -k2"
	before := alice.Shell("mkdir d; touch d/f g; ln -s g l; " + list)
	check.Equal(t, alice.Shell("find . -printf '%i\n' | sort -u | wc -l"), "5")
	alice.Unmount()
	check.Equal(t, alice.Mount().Shell(list), before)
	bob.Sync()
	check.Equal(t, bob.Shell(list), before)
}

// wideReadAhead expects the kernel's own 128 KiB wherever the setting may not be written.
func wideReadAhead(s spot) {
	var st unix.Stat_t
	check.OK(s, unix.Stat(s.here(""), &st))
	setting, want := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", unix.Major(st.Dev), unix.Minor(st.Dev)), "128\n"
	if unix.Access(setting, unix.W_OK) == nil {
		want = "1024\n"
	}
	check.Equal(s, slurp(s, setting), want)
}
