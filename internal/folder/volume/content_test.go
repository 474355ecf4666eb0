package volume

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// A twin is an open file beside a byte slice that gets the same operations.
type twin struct {
	name string
	ino  Ino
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
	*member
	rng   *rand.Rand
	noise *rand.ChaCha8
	scale int64
	files []*twin
}

func TestContentAgainstAByteSlice(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(8, 1000)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			alice, bob := newPair(t)
			r := &contentRun{member: alice, rng: rand.New(rand.NewPCG(seed, 1)), noise: rand.NewChaCha8([32]byte{byte(seed)})}
			r.scale = []int64{maxInline, 4 * maxInline, 4 * maxTail, 3 * blockSize}[seed%4]
			for _, name := range []string{"f", "g"} {
				r.files = append(r.files, &twin{name: name, ino: alice.open(name)})
			}
			for range 200 {
				f := r.files[r.rng.IntN(len(r.files))]
				r.step(f)
				r.compare(f)
			}
			for _, f := range r.files {
				alice.close(f.ino)
				bob.pull(alice)
				check.Equal(t, bob.read(bob.ino(f.name)) == string(f.data), true)
			}
		})
	}
}

// amount favours small numbers, and the sizes at which content changes its form.
func (r *contentRun) amount() int64 {
	if edge := []int64{1, maxInline, maxTail, blockSize}[r.rng.IntN(4)]; r.rng.IntN(4) == 0 && edge <= r.scale {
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
		r.pwrite(f.ino, offset, string(data))
		f.write(offset, data)
	case n < 11:
		at, _, err := r.Write(r.ctx, f.ino, AtEnd, data)
		check.OK(r.t, err)
		check.Equal(r.t, at, f.size())
		f.write(at, data)
	case n < 13:
		check.OK(r.t, r.Truncate(r.ctx, f.ino, offset, n == 11))
		f.grow(offset)
		f.data = f.data[:offset]
	case n < 15:
		zero, grow := r.rng.IntN(3) > 0, r.rng.IntN(2) == 0
		check.OK(r.t, r.Allocate(r.ctx, f.ino, offset, length, zero, grow))
		if zero {
			clear(f.data[min(offset, f.size()):min(offset+length, f.size())])
		}
		if grow {
			f.grow(offset + length)
		}
	case n < 17:
		source, from := r.files[r.rng.IntN(len(r.files))], r.amount()
		data = slices.Clone(source.data[min(from, source.size()):min(from+length, source.size())])
		check.Equal(r.t, check.Must(r.Copy(r.ctx, source.ino, from, f.ino, offset, length))(r.t), int64(len(data)))
		f.write(offset, data)
	case n < 19:
		check.OK(r.t, r.Sync(r.ctx, f.ino))
		r.checkHeld(f)
	default:
		check.OK(r.t, r.Close(r.ctx))
		r.boot()
		for _, f := range r.files {
			f.ino = r.open(f.name)
		}
	}
}

// checkHeld wants a sealed draft to need no tree but its record's, since
// cleaning spares no other.
func (r *contentRun) checkHeld(f *twin) {
	open := check.Must(r.opened(f.ino))(r.t)
	c := check.Must(decodeContent(open.base.payload))(r.t)
	check.Equal(r.t, open.draft.extents.Root(), c.index)
	var stored int64
	for _, e := range check.Must(open.draft.overlapping(r.ctx, 0, MaxSize, 1<<30))(r.t) {
		stored += e.end - e.start
	}
	check.Equal(r.t, c.stored, stored+int64(len(c.inline)))
}

func (r *contentRun) compare(f *twin) {
	check.Equal(r.t, check.Must(r.Stat(r.ctx, f.ino))(r.t).Size, f.size())
	offset := r.amount()
	got := bytes.Repeat([]byte{0xff}, int(r.amount()))
	want := f.data[min(offset, f.size()):min(offset+int64(len(got)), f.size())]
	if got = got[:check.Must(r.Read(r.ctx, f.ino, offset, got))(r.t)]; !bytes.Equal(got, want) {
		r.t.Fatalf("%d bytes at %d differ from the %d expected", len(got), offset, len(want))
	}
	next, err := r.Seek(r.ctx, f.ino, offset, false)
	if errors.Is(err, syscall.ENXIO) {
		next, err = f.size(), nil
	}
	check.OK(r.t, err)
	if hole := f.data[min(offset, f.size()):next]; bytes.Count(hole, []byte{0}) != len(hole) {
		r.t.Fatalf("the hole from %d to %d holds data", offset, next)
	}
}

// fragmented returns an open file of one-byte extents, with holes between them.
func fragmented(m *member, extents int64) Ino {
	ino := m.open("f")
	for n := range extents {
		m.pwrite(ino, 2*n, "x")
	}
	return ino
}

func TestVeryManyExtents(t *testing.T) {
	t.Parallel()
	const extents = 2*maxDraftEdits + 100
	alice := newTeam(t, 1, tree.Standard)[0]
	ino, twin := fragmented(alice, extents), alice.open("g")
	for at := int64(0); at < 2*extents-1; {
		at += check.Must(alice.Copy(alice.ctx, ino, at, twin, at, 1<<30))(t)
	}
	check.OK(t, alice.Truncate(alice.ctx, ino, 3, true))
	check.Equal(t, alice.readOpen(ino), "x\x00x")
	check.Equal(t, alice.readOpen(twin)+"\x00" == string(bytes.Repeat([]byte("x\x00"), extents)), true)
}

func TestOfflineChangesToAnUncachedFileFailWhole(t *testing.T) {
	t.Parallel()
	const extents = 2 * maxDraftEdits
	alice := newTeam(t, 1, tree.Standard)[0]
	alice.close(fragmented(alice, extents))
	check.OK(t, alice.Save())
	alice.boot()
	ino := alice.open("f")
	check.Must(alice.Read(alice.ctx, ino, 0, make([]byte, 2*maxDraftEdits+100)))(t)
	alice.source.Offline.Store(true)
	_, _, err := alice.Write(alice.ctx, ino, 2*extents-10, []byte("y"))
	check.Equal(t, fault.Is(err, fault.Offline), true)
	check.Equal(t, fault.Is(alice.Truncate(alice.ctx, ino, 1, true), fault.Offline), true)
	alice.source.Offline.Store(false)
	check.Equal(t, alice.readOpen(ino)+"\x00" == string(bytes.Repeat([]byte("x\x00"), extents)), true)
}

func TestHolesAndCopiesStoreNoData(t *testing.T) {
	alice := newTeam(t, 1, tree.Standard)[0]
	ino, twin, data := alice.open("f"), alice.open("g"), make([]byte, 4*blockSize)
	alice.pwrite(ino, 1<<50, string(data))
	written := alice.source.Written.Load()
	check.Equal(t, check.Must(alice.Copy(alice.ctx, ino, 0, twin, 0, MaxSize))(t), 1<<50+4*blockSize)
	check.Equal(t, check.Must(alice.Seek(alice.ctx, twin, 0, false))(t), 1<<50)
	alice.close(twin)
	check.Equal(t, alice.stat("g").Stored, 4*blockSize)
	check.Equal(t, alice.source.Written.Load(), written)
}

func TestASmallChangeToAHugeFileWritesLittle(t *testing.T) {
	t.Parallel()
	alice := newTeam(t, 1, tree.Standard)[0]
	ino := alice.open("f")
	alice.pwrite(ino, 0, string(make([]byte, blockSize)))
	for size := int64(blockSize); size < 1<<30; size *= 2 {
		check.Equal(t, check.Must(alice.Copy(alice.ctx, ino, 0, ino, size, size))(t), size)
	}
	alice.close(ino)
	alice.head()
	var most int64
	for n := range int64(50) {
		before := alice.source.Written.Load()
		alice.pwrite(alice.open("f"), n*21_000_000, string(binary.AppendVarint(make([]byte, 4095), n)))
		alice.close(ino)
		alice.head()
		most = max(most, alice.source.Written.Load()-before)
	}
	if t.Logf("at most %d bytes", most); most > 64<<10 {
		t.Fail()
	}
}

// Whatever another member puts in a content record gives bytes or an error.
func FuzzContent(f *testing.F) {
	one := extent{end: 5, block: blocks.Ref{Name: blocks.NameOf([]byte("block"))}}.entry()
	f.Add(inlineContent([]byte("small")).encode())
	f.Add(content{size: 9, stored: 5, listed: []tree.Entry{one}}.encode())
	f.Add(content{size: 9, index: tree.Ref{Block: blocks.Ref{Epoch: 1}}}.encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		c, err := decodeContent(payload)
		if err != nil {
			return
		}
		alice := newTeam(t, 1, tinyNodes)[0]
		check.Must(alice.source.Put(blocks.Data, []byte("block")))(t)
		d := alice.newDraft(c)
		if n, err := d.read(alice.ctx, 0, make([]byte, 64)); err == nil && int64(n) != min(64, c.size) {
			t.Fatalf("read %d bytes of %d", n, c.size)
		}
		if _, err := d.write(alice.ctx, 3, []byte("x")); err == nil {
			_, _ = d.finish(alice.ctx)
		}
	})
}
