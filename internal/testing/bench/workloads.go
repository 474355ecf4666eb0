package main

import (
	"context"
	"crypto/sha1" //nolint:gosec // git's names for its objects
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A trial runs workloads on one pair. Writes go through a. Cold reads go through
// b, which has not asked for the data before; the server's page cache stays warm.
type trial struct {
	pair
	inputs
}

func (p pair) inA(name string) string { return filepath.Join(p.a, name) }

// inB waits until b has the name.
func (p pair) inB(ctx context.Context, name string) (string, error) {
	path := filepath.Join(p.b, name)
	return path, poll(ctx, func() bool {
		_, err := os.Stat(path)
		return err == nil
	})
}

// timeWrite times work until the server has it, and then runs check.
func (p pair) timeWrite(work, check func() error) (time.Duration, error) {
	took, err := timed(work, p.settle)
	if err != nil {
		return 0, err
	}
	return took, check()
}

// timeRead times work on a path in b.
func (p pair) timeRead(ctx context.Context, name string, work func(path string) error) (time.Duration, error) {
	path, err := p.inB(ctx, name)
	if err != nil {
		return 0, err
	}
	return timed(func() error { return work(path) })
}

const bigFile = "seq/big"

func (t *trial) seqWrite(context.Context) (time.Duration, error) {
	return t.timeWrite(
		func() error { return putSynced(t.inA(bigFile), t.big) },
		func() error { return expectFrom(t.inA(bigFile), len(t.big)-mib, t.big) })
}

func (t *trial) seqRead(ctx context.Context) (time.Duration, error) {
	return t.timeRead(ctx, bigFile, func(path string) error { return expectFrom(path, 0, t.big) })
}

// expectEvery reads every nth of files.
func expectEvery(nth int, dir string, files []file) error {
	for some := range slices.Chunk(files, nth) {
		if err := expect(filepath.Join(dir, some[0].name), some[0].data); err != nil {
			return err
		}
	}
	return nil
}

func (t *trial) untar(ctx context.Context) (time.Duration, error) {
	return t.timeWrite(
		func() error { return t.tree.extract(ctx, t.inA("tree")) },
		func() error { return expectEvery(50, t.inA("tree"), t.tree.files) })
}

func (t *trial) walk(ctx context.Context) (time.Duration, error) {
	var listing []byte
	took, err := t.timeRead(ctx, "tree", func(path string) (err error) {
		listing, err = output(ctx, "ls", "-lRA", path)
		return err
	})
	if err != nil {
		return 0, err
	}
	var got, want []string
	for line := range strings.Lines(string(listing)) {
		if fields := strings.Fields(line); line[0] == '-' && len(fields) > 4 {
			got = append(got, fields[4])
		}
	}
	for _, f := range t.tree.files {
		want = append(want, strconv.Itoa(len(f.data)))
	}
	return took, sameItems("sizes in the listing", got, want)
}

func sameItems(what string, got, want []string) error {
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		return fmt.Errorf("the %d %s are not the %d expected", len(got), what, len(want))
	}
	return nil
}

func (t *trial) readTree(ctx context.Context) (time.Duration, error) {
	return t.timeRead(ctx, "tree", func(path string) error { return expectEvery(1, path, t.tree.files) })
}

func (t *trial) fsyncSmall(ctx context.Context) (time.Duration, error) {
	files := make([]file, t.smallFiles)
	for n := range files {
		files[n] = file{"small/" + strconv.Itoa(n), random(page)}
	}
	return t.timeWrite(func() error {
		for _, f := range files {
			if err := putSynced(t.inA(f.name), f.data); err != nil {
				return err
			}
		}
		return nil
	}, func() error {
		if _, err := t.inB(ctx, files[len(files)-1].name); err != nil {
			return err
		}
		return expectEvery(10, t.b, files)
	})
}

func (t *trial) randWrite(context.Context) (time.Duration, error) {
	places := rand.New(rand.NewPCG(1, 1)) //nolint:gosec // the same places for every system
	patches, want := make([]patch, t.writes), slices.Clone(t.big)
	for n := range patches {
		patches[n] = patch{places.Int64N(int64(len(want)/page)) * page, random(page)}
		copy(want[patches[n].offset:], patches[n].data)
	}
	path := t.inA(bigFile) // b may rightly still have the old content cached
	return t.timeWrite(
		func() error { return applySynced(path, patches...) },
		func() error { return errors.Join(dropPages(path), expectFrom(path, 0, want)) })
}

func dropPages(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
}

func (t *trial) git(ctx context.Context) (time.Duration, error) {
	var said []byte
	git := func(args ...string) func() error {
		return func() (err error) {
			common := []string{"-C", t.inA("git"), "-c", "user.name=alice", "-c", "user.email=alice@example.invalid", "-c", "maintenance.auto=false"}
			said, err = output(ctx, "git", append(common, args...)...)
			return err
		}
	}
	if err := steps(func() error { return t.repository.extract(ctx, t.inA("git")) }, t.settle); err != nil {
		return 0, err
	}
	return t.timeWrite(func() error {
		return steps(git("init", "-q"), git("add", "-f", "."), git("commit", "-qm", "Start"), git("status", "--porcelain"))
	}, func() error {
		if len(said) > 0 {
			return fmt.Errorf("git sees changes after its commit: %.200s", said)
		}
		var want []string
		for _, f := range t.repository.files {
			want = append(want, fmt.Sprintf("%x", sha1.Sum(fmt.Appendf(nil, "blob %d\x00%s", len(f.data), f.data)))) //nolint:gosec // as above
		}
		return steps(git("ls-tree", "-r", "--object-only", "HEAD"), func() error {
			return sameItems("objects in the commit", strings.Fields(string(said)), want)
		})
	})
}

func (t *trial) removeTree(ctx context.Context) (time.Duration, error) {
	return t.timeWrite(func() error { return run(ctx, "rm", "-r", t.inA("tree")) }, func() error {
		left, err := names(t.a)
		if slices.Contains(left, "tree") {
			err = errors.New("the tree is still there")
		}
		return err
	})
}

func names(dir string) ([]string, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Readdirnames(0)
}
