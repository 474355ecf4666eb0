package reuse_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/reuse"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

const kib, mib = 1 << 10, 1 << 20

func noise(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}

// A writer is a member whose data blocks are counted.
type writer struct {
	*foldertest.Member
	source *counter
	off    bool
	index  []byte
}

type counter struct {
	blocks.Source
	epoch          uint32
	fresh          map[blocks.Ref]bool // if set, it gets those that are stored
	stored, opened int
	lost           bool // no data block is cached
}

func (c *counter) Put(kind blocks.Kind, data []byte) (blocks.Ref, error) {
	ref, err := c.Source.Put(kind, data)
	if kind == blocks.Data {
		if c.stored += len(data); c.fresh != nil {
			c.fresh[ref] = true
		}
	}
	return ref, err
}

func (c *counter) Cached(kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if kind == blocks.Data {
		if c.opened++; c.lost {
			return nil, blocks.ErrNotCached
		}
	}
	return c.Source.Cached(kind, ref)
}

func newWriter(m *foldertest.Member) *writer {
	w := &writer{Member: m, source: &counter{Source: m.Source}}
	w.start()
	return w
}

func alone(t testing.TB) *writer { return newWriter(foldertest.NewTeam(t, 1, tree.Standard)[0]) }

// start begins with the blocks that are cached, and the index that was saved.
func (w *writer) start() {
	w.Config.Blocks, w.Config.Reuse = w.source, reuse.New(reuse.Config{
		Enabled: func() bool { return !w.off }, Epoch: func() uint32 { return w.source.epoch }, Load: func() []byte { return w.index },
	})
	w.Volume = check.Must(volume.New(w.Config, w.Disk))(w.T)
}

func (w *writer) stop() {
	check.OK(w.T, w.Close(w.Ctx))
	check.OK(w.T, w.Config.Reuse.Save(func(index []byte) error { w.index = index; return nil }))
}

func (w *writer) pour(ino inodes.Ino, data string, step int) {
	for at := 0; at < len(data); at += step {
		w.Pwrite(ino, openfiles.AtEnd, data[at:min(at+step, len(data))])
	}
}

// saves returns how much of a file had to be stored.
func (w *writer) saves(name, data string, step int) int {
	w.T.Helper()
	before, ino := w.source.stored, w.Open(name)
	check.OK(w.T, w.Files.Truncate(w.Ctx, ino, 0, true))
	w.pour(ino, data, step)
	w.Release(ino)
	if w.Read(ino) != data {
		w.T.Fatalf("%s has other bytes than were written", name)
	}
	return w.source.stored - before
}

func (w *writer) copies(name, data string) int { return w.saves(name, data, 128*kib) }

func (w *writer) payload(name string) []byte {
	now := w.Present(w.Ctx)
	return check.Must(now.Content(check.Must(now.Find(name))(w.T).ID))(w.T).Payload
}

// reached returns the data blocks that a cleaning would spare now.
func (w *writer) reached() map[blocks.Ref]bool {
	folded, all := check.Must(w.Fold(w.Ctx))(w.T), map[blocks.Ref]bool{}
	r := records.Reach{Loader: w.Forest().Local(), Visit: func(kind blocks.Kind, ref blocks.Ref) bool {
		if kind == blocks.Data {
			all[ref] = true
		}
		return true
	}}
	check.OK(w.T, cmp.Or(r.State(folded.Snapshot.Root), r.Holds(folded.Holds)))
	return all
}

func atMost(t *testing.T, got, limit int) {
	t.Helper()
	if got > limit {
		t.Errorf("got %d, and want at most %d", got, limit)
	}
}

func TestAnEditStoresLittle(t *testing.T) {
	t.Parallel()
	old := noise(1, 2*mib+5000)
	for name, c := range map[string]struct {
		data string
		most int
	}{
		"unchanged":            {old, 0},
		"a byte at the start":  {"x" + old, 32 * kib},
		"a byte inserted":      {old[:mib+100*kib] + "x" + old[mib+100*kib:], 32 * kib},
		"late in a block":      {old[:mib-70*kib] + "x" + old[mib-70*kib:], 71 * kib},
		"early in a block":     {old[:mib+60*kib] + "x" + old[mib+60*kib:], 61 * kib},
		"a byte changed":       {old[:mib+100*kib] + "x" + old[mib+100*kib+1:], 32 * kib},
		"a part deleted":       {old[:356*kib] + old[mib+100*kib:], 32 * kib},
		"much inserted":        {old[:mib] + noise(2, 600*kib) + old[mib:], 664 * kib},
		"the halves exchanged": {old[mib+100*kib:] + old[:mib+100*kib], 96 * kib},
		"an append":            {old + "x", 5001},
		"the end cut off":      {old[:mib+100*kib], 0},
	} {
		t.Run(name, func(t *testing.T) {
			for step, target := range map[int]string{4 * kib: "f", 100_000: "other", mib: "f"} {
				w := alone(t)
				w.copies("f", old)
				atMost(t, w.saves(target, c.data, step), c.most)
				atMost(t, w.saves(target, c.data, step), 0)
			}
		})
	}
}

func TestCopiesOfAnySizeStoreNothing(t *testing.T) {
	t.Parallel()
	w, header := alone(t), noise(0, 1000)
	sizes := []int{content.MaxInline + 1, 3000, 16 * kib, 20 * kib, 32 * kib, 70 * kib, 256 * kib, 256*kib + 1, 600 * kib}
	for round, folder := range []string{"a", "b", "c", "d"} {
		for n, size := range sizes {
			name := fmt.Sprint(folder, n)
			if stored := w.copies(name, header+noise(byte(n+1), size-len(header))); round > 0 {
				check.Equal(t, stored, 0)
				w.Run("rm " + name) // and the original is still found
			}
		}
	}
	w.copies("zeros", string(make([]byte, mib)))
	check.Equal(t, w.copies("more zeros", string(make([]byte, mib))), 0)
}

func TestOldDataIsFoundAfterMuchNewData(t *testing.T) {
	t.Parallel()
	w, old := alone(t), noise(1, 4*mib)
	w.copies("old", old)
	w.source.opened = 0
	atMost(t, w.copies("new", noise(2, 3*mib)+old), 4*mib+64*kib)
	atMost(t, w.source.opened, 20)
}

func TestWhatAnotherMemberWroteIsReusedOnceItIsRead(t *testing.T) {
	t.Parallel()
	alice, other := foldertest.NewPair(t)
	bob, old := newWriter(other), noise(1, 3*mib)
	alice.Put("f", old)
	bob.Pull(alice)
	bob.Head()
	fetched := bob.Source.Fetched.Load()
	check.Equal(t, bob.copies("unread", old[:mib]), mib)
	check.Equal(t, bob.Source.Fetched.Load(), fetched)
	bob.Run("rm unread")
	bob.Read(bob.Ino("f"))
	atMost(t, bob.copies("edited", old[:100*kib]+"x"+old[100*kib:]), 32*kib)
}

func TestWhenNothingIsReused(t *testing.T) {
	t.Parallel()
	old := noise(1, mib)
	for name, change := range map[string]func(*writer){
		"it is switched off":        func(w *writer) { w.off = true },
		"the original is deleted":   func(w *writer) { w.Run("rm f") },
		"the original is replaced":  func(w *writer) { w.copies("f", noise(2, mib)) },
		"its blocks are not cached": func(w *writer) { w.source.lost = true },
		"a member has been removed": func(w *writer) { w.source.epoch++ },
		"the index is lost":         func(w *writer) { w.stop(); w.index = nil; w.start() },
		"the index is junk":         func(w *writer) { w.stop(); w.index = []byte(noise(3, 1000)); w.start() },
	} {
		t.Run(name, func(t *testing.T) {
			w := alone(t)
			w.copies("f", old)
			change(w)
			check.Equal(t, w.copies("copy", old), mib)
		})
	}
}

func TestSwitchingOffStopsASaveThatIsUnderWay(t *testing.T) {
	w, old := alone(t), noise(1, mib)
	w.copies("f", old)
	ino := w.Open("copy")
	w.Pwrite(ino, 0, old[:mib/2])
	w.off = true
	w.Pwrite(ino, mib/2, old[mib/2:])
	check.Equal(t, w.source.stored, mib+mib/2)
}

func TestARestart(t *testing.T) {
	w, old := alone(t), noise(1, mib)
	w.copies("f", old)
	w.stop()
	w.start()
	check.Equal(t, w.copies("copy", old), 0)
	w.stop()
	w.index = nil
	w.start()
	check.Equal(t, w.copies("f", old), 0) // a file's own content needs no index
}

func TestWhatADraftHasTakenIsHeld(t *testing.T) {
	t.Parallel()
	old := noise(1, mib)
	for name, meanwhile := range map[string]string{
		"the original is deleted":  "rm f",
		"the original is replaced": "put f x",
		"both are deleted":         "rm f; rm copy",
	} {
		t.Run(name, func(t *testing.T) {
			w := alone(t)
			w.copies("f", old)
			want, ino := w.reached(), w.Open("copy")
			w.Pwrite(ino, 0, old[:mib/2])
			w.Run(meanwhile)
			check.Equal(t, w.reached(), want)
			w.Pwrite(ino, mib/2, old[mib/2:])
			check.OK(t, w.Files.Flush(w.Ctx))
			check.Equal(t, w.reached(), want)
			check.Equal(t, w.source.stored, mib)
			check.Equal(t, w.ReadOpen(ino) == old, true)
		})
	}
}

func TestContentThatWasLetGoIsNotFollowed(t *testing.T) {
	w, old := alone(t), noise(1, mib)
	w.copies("f", old)
	ino := w.Open("copy")
	w.Pwrite(ino, 0, old[:mib/2])
	w.Run("rm f")
	check.OK(t, w.Files.Flush(w.Ctx))
	check.Equal(t, len(w.reached()), 2)
	w.Pwrite(ino, mib/2, old[mib/2:])
	check.Equal(t, w.source.stored, mib+mib/2)
}

func TestAFileThatIsOpenedAfterItsDeletionReusesNothingOfItsOwn(t *testing.T) {
	w, old := alone(t), noise(1, mib)
	w.copies("f", old)
	ino := w.Ino("f")
	w.Run("rm f")
	check.Equal(t, len(w.reached()), 0)
	check.Must(w.Files.Open(w.Ctx, ino, true))(t)
	w.Rewrite(ino, old)
	check.Equal(t, w.source.stored, 2*mib)
}

func TestATruncatedFileHoldsItsFormerContentForAWhile(t *testing.T) {
	t.Parallel()
	old := noise(1, mib)
	truncated := func() (*writer, inodes.Ino) {
		w := alone(t)
		w.copies("f", old)
		ino := w.Open("f")
		check.OK(t, w.Files.Truncate(w.Ctx, ino, 0, true))
		check.OK(t, w.Files.Seal(w.Ctx, ino))
		check.Equal(t, len(w.reached()), 4)
		return w, ino
	}

	w, ino := truncated()
	for at := 0; at < mib; at += mib / 4 {
		w.Skew += openfiles.BusyTime / 2
		check.OK(t, w.Files.Tend(w.Ctx))
		w.Pwrite(ino, int64(at), old[at:][:mib/4])
	}
	check.Equal(t, w.source.stored, mib)

	w, ino = truncated()
	w.Skew += openfiles.BusyTime
	check.OK(t, w.Files.Tend(w.Ctx))
	check.Equal(t, len(w.reached()), 0)
	w.Pwrite(ino, 0, old)
	check.Equal(t, w.source.stored, 2*mib)

	w, ino = truncated()
	w.OpenToRead("f")
	w.Release(ino)
	check.Equal(t, len(w.reached()), 0)
}

func TestSavingAgainAndAgainThroughOneHandle(t *testing.T) {
	w, data := alone(t), noise(1, 2*mib)
	ino := w.Open("f")
	for n := range 4 {
		data = data[:n*400*kib+100*kib] + data[n*400*kib+101*kib:]
		w.Rewrite(ino, data)
		check.OK(t, w.Sync(w.Ctx, ino))
	}
	atMost(t, w.source.stored, 2*mib+3*96*kib)
}

func TestAThousandSavesLeaveAFileCompact(t *testing.T) {
	t.Parallel()
	w, data, rng, most := alone(t), noise(1, 600*kib), rand.New(rand.NewPCG(1, 1)), 0
	w.copies("f", data)
	for range 1000 {
		at := rng.IntN(len(data) - 100)
		data = data[:at] + strings.Repeat("x", rng.IntN(100)) + data[at+rng.IntN(100):]
		before := w.source.stored
		if rng.IntN(2) == 0 {
			w.Put("f", data)
		} else {
			w.Put("new", data)
			w.Run("mv new f")
		}
		most = max(most, w.source.stored-before)
	}
	check.Equal(t, w.Read(w.Ino("f")) == data, true)
	file := check.Must((&content.Store{Forest: w.Forest()}).OpenEncoded(w.payload("f")))(t)
	extents, fetched := 0, 0
	for at := int64(0); at < file.Size(); extents++ {
		e, _ := file.LocalExtent(at)
		length, block := int(e.End-e.Start), check.Must(w.Source.Cached(blocks.Data, e.Block))(t)
		if atMost(t, len(block), 4*length); e.End < file.Size() {
			atMost(t, 32*kib, length)
		}
		at, fetched = e.End, fetched+len(block)
	}
	t.Logf("%d extents in blocks of %d bytes, for %d; a save stored %d on average, and at most %d", extents, fetched, len(data), w.source.stored/1000, most)
	atMost(t, w.source.stored/1000, 64*kib)
}

// Programs write slices of the same bytes anywhere, in files that come and go.
func TestAnyWritesReadBackAndTakeOnlyBlocksThatWereSpared(t *testing.T) {
	t.Parallel()
	pool := noise(1, 600*kib) + string(make([]byte, 100*kib)) + strings.Repeat(noise(2, 700), 150)
	for seed := range uint64(check.Scale(4, 200)) {
		w, rng := alone(t), rand.New(rand.NewPCG(seed, 0))
		files, open, spared, written := map[string][]byte{}, map[string]inodes.Ino{}, map[blocks.Ref]bool{}, 0
		w.source.fresh = map[blocks.Ref]bool{}
		for range 150 {
			name := fmt.Sprint(rng.IntN(3))
			if open[name] == 0 {
				open[name] = w.Open(name)
			}
			switch ino, size := open[name], len(files[name]); rng.IntN(9) {
			case 0:
				files[name] = files[name][:rng.IntN(2)*rng.IntN(size+1)]
				check.OK(t, w.Files.Truncate(w.Ctx, ino, int64(len(files[name])), true))
			case 1:
				w.Run("rm " + name)
				delete(files, name)
				fallthrough
			case 2:
				w.Release(ino)
				delete(open, name)
			case 3:
				check.OK(t, w.Files.Flush(w.Ctx))
				now := w.reached()
				for ref := range now {
					check.Equal(t, spared[ref] || w.source.fresh[ref], true)
				}
				spared, w.source.fresh = now, map[blocks.Ref]bool{}
			default:
				from, at := rng.IntN(2)*rng.IntN(len(pool)), min(size, rng.IntN(3*size+1))
				data := pool[from:][:rng.IntN(len(pool)-from)+1]
				w.Pwrite(ino, int64(at), data)
				files[name] = append(files[name], make([]byte, max(at+len(data)-size, 0))...)
				written += copy(files[name][at:], data)
			}
		}
		for name, data := range files {
			check.Equal(t, w.Read(w.Ino(name)) == string(data), true)
		}
		atMost(t, w.source.stored, written*9/10)
	}
}

// The blocks cost nothing here, so the difference is all that reuse adds.
func BenchmarkNewData(b *testing.B) {
	for _, size := range []int{8 * kib, 128 * kib, 32 * mib} {
		for _, off := range []bool{true, false} {
			b.Run(fmt.Sprint(size, "/off=", off), func(b *testing.B) {
				w, data := alone(b), []byte(noise(1, 64*mib))
				w.off, w.source.Source = off, discard{w.Source}
				b.SetBytes(int64(size))
				for n := 0; b.Loop(); n++ {
					ino := w.Open("f")
					_, _, err := w.Files.Write(w.Ctx, ino, 0, data[n*size%len(data):][:size])
					check.OK(b, err)
					w.Release(ino)
					w.Run("rm f")
				}
			})
		}
	}
}

type discard struct{ blocks.Source }

func (discard) Put(blocks.Kind, []byte) (blocks.Ref, error) {
	return blocks.Ref{Name: blocks.Name{1}}, nil
}
