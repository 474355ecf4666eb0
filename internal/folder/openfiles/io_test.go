package openfiles_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// A twin is an open file beside a byte slice that gets the same operations.
type twin struct {
	name string
	ino  inodes.Ino
	data []byte
}

func (f *twin) grow(size int64) { f.data = append(f.data, make([]byte, max(0, size-f.size()))...) }

func (f *twin) size() int64 { return int64(len(f.data)) }

func (f *twin) write(offset int64, data []byte) {
	if len(data) > 0 {
		f.grow(offset + int64(len(data)))
		copy(f.data[offset:], data)
	}
}

type contentRun struct {
	*foldertest.Member
	rng   *rand.Rand
	noise *rand.ChaCha8
	scale int64
	files []*twin
}

func TestContentAgainstAByteSlice(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(8, 1000)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			alice, bob := foldertest.NewPair(t)
			r := &contentRun{Member: alice, rng: rand.New(rand.NewPCG(seed, 1)), noise: rand.NewChaCha8([32]byte{byte(seed)})}
			r.scale = []int64{content.MaxInline, 4 * content.MaxInline, 4 * content.MaxTail, 3 * content.BlockSize}[seed%4]
			for _, name := range []string{"f", "g"} {
				r.files = append(r.files, &twin{name: name, ino: alice.Open(name)})
			}
			for range 200 {
				f := r.files[r.rng.IntN(len(r.files))]
				r.step(f)
				r.compare(f)
			}
			for _, f := range r.files {
				alice.Release(f.ino)
				bob.Pull(alice)
				check.Equal(t, bob.Read(bob.Ino(f.name)) == string(f.data), true)
			}
		})
	}
}

// amount favours small numbers, and the sizes at which content changes its form.
func (r *contentRun) amount() int64 {
	if edge := []int64{1, content.MaxInline, content.MaxTail, content.BlockSize}[r.rng.IntN(4)]; r.rng.IntN(4) == 0 && edge <= r.scale {
		return edge - 1 + r.rng.Int64N(3)
	}
	return r.rng.Int64N(r.scale >> r.rng.IntN(8))
}

func (r *contentRun) step(f *twin) {
	offset, length := r.amount(), r.amount()
	data := make([]byte, length)
	_, _ = r.noise.Read(data)
	switch n := r.rng.IntN(20); {
	case n < 8:
		r.Pwrite(f.ino, offset, string(data))
		f.write(offset, data)
	case n < 11:
		at, _, err := r.Files.Write(r.Ctx, f.ino, openfiles.AtEnd, data)
		check.OK(r.T, err)
		check.Equal(r.T, at, f.size())
		f.write(at, data)
	case n < 13:
		check.OK(r.T, r.Files.Truncate(r.Ctx, f.ino, offset, n == 11))
		f.grow(offset)
		f.data = f.data[:offset]
	case n < 15:
		zero, grow := r.rng.IntN(3) > 0, r.rng.IntN(2) == 0
		check.OK(r.T, r.Files.Allocate(r.Ctx, f.ino, offset, length, zero, grow))
		if zero {
			clear(f.data[min(offset, f.size()):min(offset+length, f.size())])
		}
		if grow {
			f.grow(offset + length)
		}
	case n < 17:
		source, from := r.files[r.rng.IntN(len(r.files))], r.amount()
		data = slices.Clone(source.data[min(from, source.size()):min(from+length, source.size())])
		check.Equal(r.T, check.Must(r.Files.Copy(r.Ctx, source.ino, from, f.ino, offset, length))(r.T), int64(len(data)))
		f.write(offset, data)
	case n < 19:
		check.OK(r.T, r.Sync(r.Ctx, f.ino))
		r.checkHeld(f)
	default:
		check.OK(r.T, r.Close(r.Ctx))
		r.Boot()
		for _, f := range r.files {
			f.ino = r.Open(f.name)
		}
	}
}

// checkHeld wants a sealed draft to need no tree but its record's, since
// cleaning spares no other.
func (r *contentRun) checkHeld(f *twin) {
	base, extents := r.Files.Extents(f.ino)
	c := check.Must(content.Decode(base))(r.T)
	check.Equal(r.T, extents.Root(), c.Index)
	var stored int64
	check.OK(r.T, extents.Each(r.Forest().Fetching(r.Ctx), nil, nil, func(entry tree.Entry) (bool, error) {
		e, err := content.DecodeExtent(entry)
		stored += e.End - e.Start
		return true, err
	}))
	check.Equal(r.T, c.Stored, stored+int64(len(c.Inline)))
}

func (r *contentRun) compare(f *twin) {
	check.Equal(r.T, check.Must(r.Metadata.Stat(r.Ctx, f.ino))(r.T).Size, f.size())
	offset := r.amount()
	got := bytes.Repeat([]byte{0xff}, int(r.amount()))
	want := f.data[min(offset, f.size()):min(offset+int64(len(got)), f.size())]
	if got = got[:check.Must(r.Files.Read(r.Ctx, f.ino, offset, got))(r.T)]; !bytes.Equal(got, want) {
		r.T.Fatalf("%d bytes at %d differ from the %d expected", len(got), offset, len(want))
	}
	next, err := r.Files.Seek(r.Ctx, f.ino, offset, false)
	if errors.Is(err, syscall.ENXIO) {
		next, err = f.size(), nil
	}
	check.OK(r.T, err)
	if hole := f.data[min(offset, f.size()):next]; bytes.Count(hole, []byte{0}) != len(hole) {
		r.T.Fatalf("the hole from %d to %d holds data", offset, next)
	}
}
