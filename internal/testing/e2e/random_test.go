//go:build linux

package e2e

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// A player makes random system calls in one directory. Two with the same seed
// make the same calls for as long as they get the same results.
type player struct {
	dir   string
	rng   *rand.Rand
	noise *rand.ChaCha8
	fds   []int
	said  []any // the call and its arguments
}

func newPlayer(dir string, seed uint64) *player {
	return &player{dir: dir, rng: rand.New(rand.NewPCG(seed, 0)), noise: rand.NewChaCha8([32]byte{byte(seed)}), fds: slices.Repeat([]int{-1}, 5)}
}

func oneOf[T any](p *player, choices ...T) T {
	choice := choices[p.rng.IntN(len(choices))]
	p.said = append(p.said, choice)
	return choice
}

func (p *player) name() string {
	return oneOf(p, "", "", "", "a/", "a/", "b/", "a/a/", "a/b/") + oneOf(p, "a", "b", "c", "d", "e")
}

func (p *player) path() string { return p.dir + "/" + p.name() }

func (p *player) slot() *int { return &p.fds[oneOf(p, 0, 1, 2, 3, 4)] }

func (p *player) amount() int64 {
	n := p.rng.Int64N(700_000 >> p.rng.IntN(16))
	p.said = append(p.said, n)
	return n
}

func (p *player) data(size int64) []byte {
	data := make([]byte, size)
	_, _ = p.noise.Read(data)
	return data
}

// Modes leave the owner's bits alone, so that the test can always look.
func (p *player) mode() uint32 { return oneOf[uint32](p, 0o700, 0o755, 0o1770) }

func (p *player) closeAll() {
	for n, fd := range p.fds {
		_ = unix.Close(fd)
		p.fds[n] = -1
	}
}

func result[T any](value T, err error) string {
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint("ok ", value)
}

func outcome(err error) string { return result("", err) }

// chosenTimes bounds the times that the players set. Later ones are the clock's.
const chosenTimes = 1_000_000

// describeStat leaves out what file systems are free to choose.
func describeStat(st unix.Stat_t) string {
	if st.Mode&unix.S_IFMT == unix.S_IFDIR {
		st.Size, st.Nlink = 0, 0
	}
	if st.Mtim.Sec > chosenTimes {
		st.Mtim = unix.Timespec{}
	}
	return fmt.Sprintf("mode %o, %d links, %d bytes, mtime %v", st.Mode, st.Nlink, st.Size, st.Mtim)
}

var calls = []struct {
	name   string
	weight int
	run    func(*player) string
}{
	{"open", 10, func(p *player) string {
		slot := p.slot()
		_ = unix.Close(*slot)
		flags := oneOf(p, unix.O_RDWR, unix.O_RDWR, unix.O_RDWR, unix.O_WRONLY, unix.O_RDONLY) | oneOf(p, 0, unix.O_CREAT, unix.O_CREAT, unix.O_CREAT, unix.O_CREAT|unix.O_EXCL) |
			oneOf(p, 0, 0, 0, 0, unix.O_TRUNC, unix.O_APPEND, unix.O_NOFOLLOW)
		fd, err := unix.Open(p.path(), flags|unix.O_CLOEXEC, p.mode())
		*slot = fd
		return outcome(err)
	}},
	{"pwrite", 10, func(p *player) string { return result(unix.Pwrite(*p.slot(), p.data(p.amount()), p.amount())) }},
	{"pread", 8, func(p *player) string {
		fd, data := *p.slot(), make([]byte, p.amount())
		_ = unix.Fadvise(fd, 0, 0, oneOf(p, unix.FADV_NORMAL, unix.FADV_DONTNEED))
		n, err := unix.Pread(fd, data, p.amount())
		return result(fmt.Sprintf("%q", rig.Brief(string(data[:max(n, 0)]))), err)
	}},
	{"ftruncate", 2, func(p *player) string { return outcome(unix.Ftruncate(*p.slot(), p.amount())) }},
	{"truncate", 2, func(p *player) string { return outcome(unix.Truncate(p.path(), 1+p.amount())) }},
	{"fallocate", 2, func(p *player) string {
		fd := *p.slot()
		err := unix.Fallocate(fd, oneOf[uint32](p, 0, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE), p.amount(), p.amount())
		_ = unix.Futimes(fd, nil) // whether a call that changes nothing moves mtime is open
		return outcome(err)
	}},
	{"copy_file_range", 3, func(p *player) string {
		to := *p.slot()
		defer func() { _ = unix.Futimes(to, nil) }()
		return result(unix.CopyFileRange(*p.slot(), new(p.amount()), to, new(p.amount()), int(p.amount()), 0))
	}},
	{"fsync", 1, func(p *player) string { return outcome(unix.Fsync(*p.slot())) }},
	{"fstat", 3, func(p *player) string {
		var st unix.Stat_t
		err := unix.Fstat(*p.slot(), &st)
		return result(describeStat(st), err)
	}},
	{"lstat", 3, func(p *player) string {
		var st unix.Stat_t
		err := unix.Lstat(p.path(), &st)
		return result(describeStat(st), err)
	}},
	{"mkdir", 4, func(p *player) string { return outcome(unix.Mkdir(p.path(), p.mode())) }},
	{"rmdir", 3, func(p *player) string { return outcome(unix.Rmdir(p.path())) }},
	{"unlink", 5, func(p *player) string { return outcome(unix.Unlink(p.path())) }},
	{"link", 3, func(p *player) string { return outcome(unix.Link(p.path(), p.path())) }},
	{"symlink", 1, func(p *player) string { return outcome(unix.Symlink(p.name(), p.path())) }},
	{"rename", 6, func(p *player) string {
		return outcome(unix.Renameat2(unix.AT_FDCWD, p.path(), unix.AT_FDCWD, p.path(), oneOf[uint](p, 0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE)))
	}},
	{"chmod", 1, func(p *player) string { return outcome(unix.Chmod(p.path(), p.mode())) }},
	{"fchmod", 1, func(p *player) string { return outcome(unix.Fchmod(*p.slot(), p.mode())) }},
	{"utimensat", 3, func(p *player) string {
		at := unix.Timespec{Sec: p.amount(), Nsec: p.amount()}
		return outcome(unix.UtimesNanoAt(unix.AT_FDCWD, p.path(), []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW))
	}},
	{"setxattr", 2, func(p *player) string {
		return outcome(unix.Lsetxattr(p.path(), oneOf(p, "user.a", "user.b"), p.data(p.amount()%1500), oneOf(p, 0, unix.XATTR_CREATE, unix.XATTR_REPLACE)))
	}},
	{"fsetxattr", 1, func(p *player) string {
		return outcome(unix.Fsetxattr(*p.slot(), oneOf(p, "user.a", "user.b"), p.data(p.amount()%1500), oneOf(p, 0, unix.XATTR_CREATE, unix.XATTR_REPLACE)))
	}},
	{"fgetxattr", 1, func(p *player) string { return result(unix.Fgetxattr(*p.slot(), oneOf(p, "user.a", "user.b"), nil)) }},
	{"fremovexattr", 1, func(p *player) string { return outcome(unix.Fremovexattr(*p.slot(), oneOf(p, "user.a", "user.b"))) }},
	{"readdir", 2, func(p *player) string {
		entries, err := os.ReadDir(p.path())
		return strings.ReplaceAll(result(entries, err), p.dir, "")
	}},
}

// play makes one call, and returns it with its result.
func (p *player) play() string {
	for {
		if call := calls[p.rng.IntN(len(calls))]; p.rng.IntN(10) < call.weight {
			p.said = nil
			got := call.run(p)
			return fmt.Sprintf("%s%v: %s", call.name, p.said, got)
		}
	}
}

// inventory describes all that is below dir.
func inventory(t *testing.T, dir string) map[string]string {
	t.Helper()
	files, firstName := rig.Files(t, dir), map[uint64]string{}
	check.OK(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		st := lstat(t, filepath.Join(dir, name))
		if firstName[st.Ino] == "" {
			firstName[st.Ino] = name
		}
		files[name] = fmt.Sprintf("%q, %s, is %s", files[name], describeStat(st), firstName[st.Ino])
		for _, key := range []string{"user.a", "user.b"} {
			value := make([]byte, 1500)
			if n, err := unix.Lgetxattr(filepath.Join(dir, name), key, value); err == nil {
				files[name] += fmt.Sprintf(", %s %q", key, rig.Brief(string(value[:n])))
			}
		}
		return err
	}))
	return files
}

func TestRandomCallsAgainstALocalDirectory(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	for seed := range uint64(check.Scale(1, 40)) {
		name := fmt.Sprint(seed)
		mounted, local := newPlayer(alice.Path(name), seed), newPlayer(filepath.Join(t.TempDir(), name), seed)
		for _, p := range []*player{mounted, local} {
			t.Cleanup(p.closeAll)
			check.OK(t, os.MkdirAll(p.dir+"/a/a", 0o755))
		}
		for round := range check.Scale(2, 3) {
			for step := range check.Scale(400, 800) {
				if got, want := mounted.play(), local.play(); got != want {
					t.Fatalf("seed %d, round %d, step %d:\ngot  %s\nwant %s", seed, round, step, got, want)
				}
			}
			mounted.closeAll()
			local.closeAll()
			want := inventory(t, local.dir)
			check.Equal(t, inventory(t, mounted.dir), want)
			alice.Unmount()
			alice.Mount().Sync()
			check.Equal(t, inventory(t, mounted.dir), want)
			bob.Sync()
			check.Equal(t, inventory(t, bob.Path(name)), want)
		}
	}
}
