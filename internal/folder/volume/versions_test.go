package volume

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func (m *member) openToRead(name string) Ino {
	m.t.Helper()
	ino := m.ino(name)
	check.Must(m.Open(m.ctx, ino, false))(m.t)
	return ino
}

// noise returns bytes of which no two blocks are equal.
func noise(label string, size int) string {
	var text strings.Builder
	for n := 0; text.Len() < size; n++ {
		fmt.Fprintf(&text, "%s%-500d", label, n)
	}
	return text.String()[:size]
}

func TestAReaderKeepsItsVersion(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("put f old; ln f g")
	bob.pull(alice)
	before, old := bob.stat("f"), bob.openToRead("f")
	alice.run("put f newer")
	bob.pull(alice)
	check.OK(t, bob.Flush(bob.ctx))
	check.Equal(t, bob.readOpen(old), "old")
	check.Equal(t, bob.listing(), "f=newer g=newer")
	check.Equal(t, bob.stat("g").Number, before.Number)
	check.Equal(t, bob.Number(bob.ino("g")), before.Number)
	_, err := bob.Open(bob.ctx, old, true)
	check.Is(t, err, syscall.ESTALE)
	check.Is(t, bob.Truncate(bob.ctx, old, 0, false), syscall.ESTALE)

	check.OK(t, bob.Release(bob.ctx, old, false))
	check.OK(t, bob.Tend(bob.ctx))
	bob.Forget(old, 100)
	check.Equal(t, len(bob.openFiles()), 0)
	check.Equal(t, bob.listing(), "f=newer g=newer")
}

func TestTheLastWriterLeavesItsVersionToTheReaders(t *testing.T) {
	for change, want := range map[string]string{"put f new": "old", "put f older": "older"} {
		alice, bob := newPair(t)
		alice.run("put f old")
		bob.pull(alice)
		reader, writer := bob.openToRead("f"), bob.open("f")
		alice.run(change)
		bob.pull(alice)
		check.Equal(t, bob.listing(), "f=old")
		bob.close(writer)
		check.Equal(t, bob.readOpen(reader), want)
		check.Equal(t, bob.listing(), alice.listing())
	}
}

// withAnOldVersion returns a member who has f open as "old", which is now "A".
func withAnOldVersion(t *testing.T) (*member, Ino) {
	alice, bob := newPair(t)
	alice.run("put f old")
	bob.pull(alice)
	old := bob.openToRead("f")
	alice.run("put f A")
	bob.pull(alice)
	return bob, old
}

func TestWritingAnOldVersionKeepsTheNewer(t *testing.T) {
	bob, old := withAnOldVersion(t)
	reader, writer := bob.openToRead("f"), bob.open("f")
	_, err := bob.Reopen(bob.ctx, old, true)
	check.Is(t, err, syscall.ESTALE)
	bob.close(writer)
	check.Must(bob.Reopen(bob.ctx, old, true))(t)
	bob.pwrite(old, 0, "B")
	bob.close(old)
	check.Equal(t, bob.listing(), "f=Bld f.conflict-alice=A")
	check.Equal(t, bob.readOpen(reader), "A")
}

func TestReadersSeeAppendsAndNothingElse(t *testing.T) {
	t.Parallel()
	sizes := []int{0, 10, maxInline, maxTail, maxListed * blockSize, maxListed*blockSize + 10}
	for _, size := range sizes {
		for _, more := range []int{5, blockSize + 5} {
			for _, touched := range []int{-1, 0, size - 1} {
				if touched >= size {
					continue
				}
				alice, bob := newPair(t)
				want := noise("old", size)
				alice.put("f", want)
				bob.pull(alice)
				reader, writer := bob.openToRead("f"), alice.open("f")
				alice.pwrite(writer, AtEnd, noise("more", more))
				if touched >= 0 {
					alice.pwrite(writer, int64(touched), "#")
				} else {
					want += noise("more", more)
				}
				alice.close(writer)
				bob.pull(alice)
				if bob.readOpen(reader) != want || bob.read(bob.ino("f")) != alice.read(writer) {
					t.Errorf("wrong content with %d bytes, %d more and a write at %d", size, more, touched)
				}
				if fetched := bob.source.Fetched.Load(); fetched > 50 {
					t.Errorf("%d blocks were fetched", fetched)
				}
			}
		}
	}
}

// A slowWatcher acts on no notice until the test says so.
type slowWatcher struct {
	unwatched
	stale map[entryHash]bool
}

func (w slowWatcher) EntryChanged(dir Ino, name string) { w.stale[entryOf(dir, name)] = true }
func (w slowWatcher) Stale(dir Ino, name string) bool   { return w.stale[entryOf(dir, name)] }

// Alice's kernel has yet to hear of Bob's change, so she looks nothing up.
func TestStaleNames(t *testing.T) {
	t.Parallel()
	rename := func(from, to string, mode RenameMode) func(*member) error {
		return func(m *member) error { return m.Rename(m.ctx, Root, from, Root, to, mode) }
	}
	unlink := func(m *member) error { return m.Remove(m.ctx, Root, "f", false) }
	for name, c := range map[string]struct {
		bob         string
		alice       func(*member) error
		want, stale string
	}{
		"unlinking another file":  {"mv f g; put f B", unlink, "f.conflict-bob=B g=old t=A", ""},
		"unlinking a new version": {"put f B", unlink, "f.conflict-bob=B t=A", ""},
		"saving over it":          {"put f B", rename("t", "f", Replace), "f=A f.conflict-bob=B", ""},
		"saving over a new name":  {"put g B", rename("t", "g", Replace), "f=old g=A g.conflict-bob=B", ""},
		"moving another file":     {"mv f g; put f B", rename("f", "mine", NoReplace), "g=old mine=B t=A", "mine"},
		"exchanging another file": {"mv f g; put f B", rename("t", "f", Exchange), "f=A g=old t=B", "t"},
		"another name is stale":   {"put g B", unlink, "g=B t=A", ""},
		"she has read it since": {"put f B", func(m *member) error {
			m.read(m.ino("f"))
			return rename("t", "f", Replace)(m)
		}, "f=A", ""},
		"creating over it": {"put g B", func(m *member) error {
			defer m.put("g", "C")
			return m.KeepCopy(m.ctx, Root, "g")
		}, "f=old g=C g.conflict-bob=B t=A", ""},
	} {
		t.Run(name, func(t *testing.T) {
			alice, bob := newPair(t)
			alice.run("put f old; put t A")
			converge(alice, bob)
			w := slowWatcher{stale: map[entryHash]bool{}}
			alice.Watch(w)
			alice.openToRead("f")
			bob.run(c.bob)
			alice.pull(bob)
			check.OK(t, c.alice(alice))
			check.Equal(t, w.Stale(Root, c.stale), c.stale != "")
			converge(alice, bob)
			check.Equal(t, bob.listing(), c.want)
		})
	}
}

func TestANameIsStaleBeforeItIsAnnounced(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("put t A")
	bob.pull(alice)
	bob.run("put f B")
	next := bob.head()
	check.OK(t, alice.transact(alice.ctx, func(tx *txn) error {
		_, err := alice.moveOnto(tx.view, next)
		return err
	}))
	alice.run("mv t f")
	check.Equal(t, alice.listing(), "f=A f.conflict-bob=B")
}

func TestAStaleDirectoryIsLookedUpBeforeItIsRemoved(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("mkdir d")
	bob.pull(alice)
	alice.Watch(slowWatcher{stale: map[entryHash]bool{}})
	bob.run("mv d e; mkdir d")
	alice.pull(bob)
	check.Is(t, alice.Remove(alice.ctx, Root, "d", true), syscall.ESTALE)
	alice.run("rm d")
	check.Equal(t, alice.listing(), "e/")
}

// An outbox numbers the blocks that a member stores, and loses those that a cleaning may.
type outbox struct {
	blocks.Source
	stored []blocks.Ref
	swept  map[blocks.Ref]bool
}

func (o *outbox) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	ref, err := o.Source.Put(kind, plain)
	o.stored, o.swept[ref] = append(o.stored, ref), false
	return ref, err
}

func (o *outbox) Read(ctx context.Context, ref blocks.Ref, offset int64, dst []byte) (int, error) {
	if o.swept[ref] {
		return 0, fmt.Errorf("block %s was swept", ref.Name)
	}
	return o.Source.Read(ctx, ref, offset, dst)
}

func (o *outbox) clean(m *member) {
	folded, needed := check.Must(m.Fold(m.ctx))(m.t), map[blocks.Ref]bool{}
	r := Reach{Loader: m.forest.Fetching(m.ctx), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		needed[ref] = true
		return true
	}}
	check.OK(m.t, r.State(folded.Snapshot.Root))
	check.OK(m.t, r.Holds(folded.Holds))
	for _, ref := range o.stored[:folded.Holds.Settled] {
		o.swept[ref] = o.swept[ref] || !needed[ref]
	}
}

func TestAnOpenFileHoldsOnlyItsOwnBlocks(t *testing.T) {
	t.Parallel()
	own := noise("own", (maxListed+1)*blockSize+5)
	for name, open := range map[string]func(m *member) Ino{
		"an idle writer": func(m *member) Ino {
			m.put("f", own)
			return m.open("f")
		},
		"a new file": func(m *member) Ino {
			ino := m.open("f")
			m.pwrite(ino, 0, own)
			return ino
		},
		"a file that is being rewritten": func(m *member) Ino {
			m.put("f", "old")
			ino := m.open("f")
			m.rewrite(ino, own)
			return ino
		},
		"an unlinked file": func(m *member) Ino {
			ino := m.open("f")
			m.run("rm f")
			m.pwrite(ino, 0, own)
			return ino
		},
		"an unlinked copy of an unlinked file": func(m *member) Ino {
			source, ino := m.open("g"), m.open("f")
			m.run("rm f; rm g")
			m.pwrite(source, 0, own)
			check.Must(m.Copy(m.ctx, source, 0, ino, 0, MaxSize))(m.t)
			m.close(source)
			return ino
		},
	} {
		t.Run(name, func(t *testing.T) {
			alice := newTeam(t, 1, tree.Standard)[0]
			o := &outbox{Source: alice.source, swept: map[blocks.Ref]bool{}}
			alice.config.Blocks, alice.config.Written = o, func() blocks.Position { return blocks.Position(len(o.stored)) }
			alice.Volume = check.Must(New(alice.config, nil))(t)
			ino, want := open(alice), own
			alice.put("other", noise("other", blockSize))
			other := o.stored[len(o.stored)-1]
			alice.run("rm other")
			for range 3 { // it never goes quiet
				o.clean(alice)
				alice.skew += busyTime / 2
				alice.pwrite(ino, AtEnd, "x")
				want += "x"
				check.OK(t, alice.Tend(alice.ctx))
			}
			o.clean(alice)
			check.Equal(t, o.swept[other], true)
			check.Equal(t, alice.readOpen(ino) == want, true)
		})
	}
}

func TestARestoreKeepsWhatAWriterHasHidden(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("put f first")
	how := Restoring{From: alice.Present(alice.ctx)}
	alice.run("put f second")
	bob.pull(alice)
	writer := alice.open("f")
	bob.run("put f B")
	alice.pull(bob)
	for range 2 {
		check.OK(t, alice.Restore(alice.ctx, "f", how))
	}
	alice.close(writer)
	check.Equal(t, alice.listing(), "f=first f.conflict-bob=B")
}

func TestAnOldVersionDoesNotDisplaceAClosedDraft(t *testing.T) {
	bob, old := withAnOldVersion(t)
	writer, want := bob.open("f"), noise("new", 2*maxInline)
	bob.rewrite(writer, want)
	bob.meanwhile = func() { // as if sealing had failed, and the kernel had dropped the inode
		bob.Forget(writer, 100)
		_, err := bob.Reopen(bob.ctx, old, true)
		check.Is(t, err, syscall.ESTALE)
	}
	bob.close(writer)
	check.Equal(t, bob.read(bob.ino("f")), want)
}

// A withholder has no answer for reads of data, as if its storage nodes were down.
type withholder struct{ blocks.Source }

func (withholder) Read(context.Context, blocks.Ref, int64, []byte) (int, error) {
	return 0, fault.New(fault.Offline, "no answer")
}

func TestAComparisonPutsOffAMergeOnlyOnce(t *testing.T) {
	alice, bob := newPair(t)
	bob.config.Blocks = withholder{bob.source}
	bob.Volume = check.Must(New(bob.config, nil))(t)
	alice.put("f", noise("old", 2*maxInline))
	bob.pull(alice)
	reader := bob.openToRead("f")
	alice.put("f", noise("new", 3*maxInline))
	check.Fails(t, bob.Merge(bob.ctx, alice.head()), "no answer")
	bob.pull(alice)
	check.Equal(t, bob.stat("f").Size, 3*maxInline)
	check.Equal(t, check.Must(bob.Stat(bob.ctx, reader))(t).Size, 2*maxInline)
}
