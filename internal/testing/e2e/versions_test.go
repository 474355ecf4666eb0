//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// merge has the other member run a script, and returns once its changes show here.
func (s spot) merge(script string) {
	s.Helper()
	s.shellThere(script)
	s.other.Sync()
	s.writer.Sync()
}

// uncached reads all of an open file, past the kernel's cache.
func uncached(t testing.TB, f *os.File) string {
	t.Helper()
	check.OK(t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
	return string(check.Must(io.ReadAll(io.NewSectionReader(f, 0, 1<<40)))(t))
}

func fstat(t testing.TB, f *os.File) (st unix.Stat_t) {
	t.Helper()
	check.OK(t, unix.Fstat(int(f.Fd()), &st))
	return st
}

func TestVersionsOfAnOpenFile(t *testing.T) {
	t.Parallel()
	inSpots(t, map[string]func(spot){
		"handles and mappings": handlesKeepTheirVersion, "through proc": reopeningAnOldVersion, "appends": followingALog,
		"a running program": overwritingARunningProgram, "a steady reader": newOpensBesideAReader, "restore": restoringAnOpenFile,
	})
}

func TestVersionsInAStrictMount(t *testing.T) {
	t.Parallel()
	inSpots(t, map[string]func(spot){"handles and mappings": handlesKeepTheirVersion}, "--strict")
}

func handlesKeepTheirVersion(s spot) {
	old := rig.Random(600_000)
	s.put("f", old)
	s.shell("mkdir d; ln f d/link")
	first := s.open("f", os.O_RDONLY)
	mapped := check.Must(unix.Mmap(int(first.Fd()), 0, len(old), unix.PROT_READ, unix.MAP_SHARED))(s)
	defer func() { check.OK(s, unix.Munmap(mapped)) }()
	before := fstat(s, first)

	s.merge("echo second > f")
	second := s.open("d/link", os.O_RDONLY)
	s.merge("echo third > f")
	check.Equal(s, s.shell("cat f d/link; ls -i f; find . -name f -printf %i"), fmt.Sprintf("third\nthird\n%d f\n%[1]d", before.Ino))
	check.Equal(s, uncached(s, second), "second\n")
	check.Equal(s, rig.Brief(uncached(s, first)), rig.Brief(old))
	check.Equal(s, rig.Brief(string(mapped)), rig.Brief(old))
	after := fstat(s, first)
	check.Equal(s, []any{after.Ino, after.Size, after.Mtim}, []any{before.Ino, before.Size, before.Mtim})

	check.OK(s, first.Chmod(0o600))
	check.OK(s, unix.Fsetxattr(int(first.Fd()), "user.a", []byte("1"), 0))
	check.Equal(s, lstat(s, s.here("f")).Mode&0o777, 0o600)
	check.Equal(s, check.Must(unix.Getxattr(s.here("f"), "user.a", nil))(s), 1)
	s.shell("echo mine > f; chmod 640 f; rm d/link")
	check.Equal(s, fstat(s, second).Mode&0o777, 0o640)
	check.Equal(s, listing(s, s.there("")), "d/ f=mine")
	s.shell("rm f")
	check.Equal(s, fstat(s, second).Nlink, 0)
	check.Equal(s, uncached(s, second), "second\n")
}

func reopeningAnOldVersion(s spot) {
	s.put("f", "old")
	path := fmt.Sprint("/proc/self/fd/", s.open("f", os.O_RDONLY).Fd())
	s.merge("echo B > f")
	check.Equal(s, slurp(s, path), "old")
	check.Equal(s, slurp(s, s.here("f")), "B\n")
	check.OK(s, os.WriteFile(path, []byte("A"), 0))
	check.Equal(s, listing(s, s.there("")), "f=A f.conflict-bob=B")
	check.Equal(s, listing(s, s.here("")), "f=A f.conflict-bob=B")
}

func followingALog(s spot) {
	want := "start\n"
	s.put("log", want)
	follower := s.open("log", os.O_RDONLY)
	got := check.Must(io.ReadAll(follower))(s)
	for _, size := range []int{10, 2000, 3 << 20, 10} { // in the record, in a few extents, and with an index
		s.merge(fmt.Sprintf("head -c %d /dev/urandom >> log", size))
		s.shell("echo here >> log")
		got = append(got, check.Must(io.ReadAll(follower))(s)...)
		check.Equal(s, rig.Brief(string(got)), rig.Brief(slurp(s, s.here("log"))))
	}
}

func overwritingARunningProgram(s spot) {
	s.shell(`cp "$BASH" program`)
	running := rig.Start(s, "started", s.here("program"), "-c", `echo started; until [ -e "$0" ]; do sleep 0.05; done; printf '%(%Y)T\n' 0`, s.here("stop"))
	s.merge(`cat "$(type -P echo)" > program`)
	check.Equal(s, s.shell("./program new; touch stop"), "new")
	check.Equal(s, running.Wait(), 0)
}

// No sync helps the change along, and the reader never pauses.
func newOpensBesideAReader(s spot) {
	version := func(n int) []byte { return bytes.Repeat([]byte{byte('a' + n)}, 300_000-n) }
	s.put("f", string(version(0)))
	there := s.there("f")
	var readers errgroup.Group
	var done atomic.Bool
	defer func() { done.Store(true); check.OK(s, readers.Wait()) }()
	for range 2 {
		held := s.open("f", os.O_RDONLY)
		readers.Go(func() error {
			for buffer := make([]byte, 300_000); !done.Load(); time.Sleep(time.Millisecond) {
				if _, err := held.ReadAt(buffer, 0); err != nil || !bytes.Equal(buffer, version(0)) {
					return fmt.Errorf("the open file has changed: %w", err)
				}
				if data, err := os.ReadFile(s.here("f")); err != nil || !bytes.Equal(data, version(300_000-len(data))) {
					return fmt.Errorf("a new open got a mix of versions: %w", err)
				}
			}
			return nil
		})
	}
	for n := range check.Scale(10, 150) {
		check.OK(s, os.WriteFile(there, version(n+1), 0))
		s.writer.Sees(s.name+"/f", string(version(n+1)))
	}
}

func restoringAnOpenFile(s spot) {
	s.put("f", "first")
	s.writer.Sync()
	then := time.Now().Format(time.RFC3339Nano)
	s.put("f", "second")
	reader := s.open("f", os.O_RDONLY)
	s.writer.Run("restore", s.here("f"), "--at", then).OK()
	check.Equal(s, slurp(s, s.here("f"))+" "+uncached(s, reader), "first second")
}

func TestOpenFilesHoldOnlyTheirOwnBlocks(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local, "--cache-size", "1MiB")
	want := map[*os.File]string{}
	open := func(name string, flags int, content string) *os.File {
		f := check.Must(os.OpenFile(bob.Path(name), flags, 0o644))(t)
		t.Cleanup(func() { f.Close() })
		want[f] = content
		return f
	}
	for _, name := range []string{"replaced", "deleted"} {
		alice.Put(name, rig.Random(300_000))
	}
	alice.Put("dropped by alice", rig.Random(3<<20))
	rig.Converge(alice, bob)
	open("replaced", os.O_RDONLY, alice.Get("replaced"))
	open("deleted", os.O_RDWR, alice.Get("deleted"))
	log, unlinked := open("log", os.O_RDWR|os.O_CREATE|os.O_APPEND, "one\ntwo\n"), open("unlinked", os.O_RDWR|os.O_CREATE, rig.Random(2<<20+5))
	check.OK(t, os.Remove(unlinked.Name()))
	check.Must(unlinked.WriteString(want[unlinked]))(t)
	check.Must(log.WriteString("one\n"))(t)
	bob.Sync()
	bob.Put("dropped by bob", rig.Random(3<<20))
	rig.Converge(alice, bob)
	alice.Shell("echo new > replaced; rm deleted dropped*")
	rig.Converge(alice, bob)
	check.Must(log.WriteString("two\n"))(t)

	var freed struct {
		Bytes int64 `json:"freed_bytes"`
	}
	check.OK(t, json.Unmarshal([]byte(alice.Run("gc", rig.Volume, "--keep", "0s", "--json").OK()), &freed))
	atMost(t, "what was dropped", 6<<20, freed.Bytes)
	bob.Sync()
	for f, content := range want {
		check.Equal(t, rig.Brief(uncached(t, f)), rig.Brief(content))
	}
}
