//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func tmpfile(t testing.TB, dir, content string) *os.File {
	t.Helper()
	f := check.Must(os.OpenFile(dir, unix.O_TMPFILE|os.O_RDWR, 0o600))(t)
	t.Cleanup(func() { f.Close() })
	check.Must(f.WriteString(content))(t)
	return f
}

func procPath(f *os.File) string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), f.Fd()) }

func giveName(f *os.File, path string) error {
	return unix.Linkat(unix.AT_FDCWD, procPath(f), unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW)
}

func namelessFiles(s spot) {
	data, large, buffer := rig.Random(600_000), rig.Random(5000), make([]byte, 5000)
	f := tmpfile(s, s.here(""), data)
	check.OK(s, f.Chmod(0o640))
	check.OK(s, unix.Fsetxattr(int(f.Fd()), "user.large", []byte(large), 0))
	check.OK(s, unix.Futimes(int(f.Fd()), []unix.Timeval{{Sec: 1}, {Sec: 2}}))
	check.OK(s, f.Sync())
	check.Equal(s, s.shell("ls -A; stat -Lc '%h %a %s' "+procPath(f))+s.shellThere("ls -A"), "0 640 600000")

	s.put("taken", "")
	check.Is(s, giveName(f, s.here("taken")), unix.EEXIST)
	check.OK(s, giveName(f, s.here("f")))
	check.Equal(s, s.shell("test f -ef "+procPath(f)+"; stat -c %h f"), "1")
	check.Equal(s, s.shellThere("stat -c '%h %a %X %Y' f"), "1 640 1 2")
	check.Equal(s, rig.Brief(slurp(s, s.there("f"))), rig.Brief(data))
	check.Equal(s, rig.Brief(string(buffer[:check.Must(unix.Getxattr(s.there("f"), "user.large", buffer))(s)])), rig.Brief(large))

	check.Must(f.WriteString("more"))(s)
	check.Equal(s, rig.Brief(slurp(s, s.there("f"))), rig.Brief(data+"more"))
	check.OK(s, os.Remove(s.here("f")))
	check.Is(s, giveName(f, s.here("again")), unix.ENOENT)
	check.Is(s, giveName(s.open("", unix.O_TMPFILE|os.O_RDWR|os.O_EXCL), s.here("never")), unix.ENOENT)

	f = tmpfile(s, s.here(""), "------")
	mapped := check.Must(unix.Mmap(int(f.Fd()), 0, 6, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))(s)
	defer func() { check.OK(s, unix.Munmap(mapped)) }()
	copy(mapped, "mapped")
	check.OK(s, giveName(f, s.here("mapped")))
	check.Equal(s, rig.Files(s, s.there("")), map[string]string{"taken": "", "mapped": "mapped"})
}

func namelessAndClosed(s spot) {
	data := rig.Random(3 << 20)
	f := tmpfile(s, s.here(""), data)
	path := check.Must(os.OpenFile(procPath(f), unix.O_PATH, 0))(s)
	defer path.Close()
	check.OK(s, f.Close())
	for range 2 {
		rig.Converge(s.writer, s.other)
		s.writer.Run("gc", rig.Volume, "--keep", "0s").OK()
	}
	check.OK(s, giveName(path, s.here("f")))
	check.Equal(s, rig.Brief(slurp(s, s.there("f"))), rig.Brief(data))
}

func TestNamelessFilesOnStrictMounts(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local, "--strict")
	want := map[string]string{}
	for n := range 4 {
		name := fmt.Sprint(n)
		var linking errgroup.Group
		var outcomes [2]error
		for k, m := range []*rig.Member{alice, bob} {
			f := tmpfile(t, m.Dir, m.Name)
			linking.Go(func() error { outcomes[k] = giveName(f, m.Path(name)); return nil })
		}
		check.OK(t, linking.Wait())
		if want[name] = "alice"; outcomes[0] != nil {
			want[name], outcomes[0], outcomes[1] = "bob", outcomes[1], outcomes[0]
		}
		check.OK(t, outcomes[0])
		check.Equal(t, errors.Is(outcomes[1], unix.EEXIST), true)
		check.Equal(t, alice.Get(name)+bob.Get(name), want[name]+want[name])
	}

	lost, kept := tmpfile(t, alice.Dir, rig.Random(600_000)), tmpfile(t, alice.Dir, "kept")
	check.OK(t, lost.Sync())
	check.OK(t, giveName(kept, alice.Path("kept")))
	want["kept"] = "kept"
	alice.Kill()
	check.Equal(t, alice.Mount("--strict").Files(), want)
	check.Equal(t, bob.Files(), want)
	alice.Run("verify", rig.Volume).OK()
}
