package device

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/past"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func syncInTurn(t *testing.T, team ...*Device) {
	t.Helper()
	for _, d := range team {
		check.OK(t, d.Sync(t.Context()))
	}
}

func discard(t *testing.T, d *Device, name string) {
	t.Helper()
	check.OK(t, d.Volume.Metadata.Remove(t.Context(), inodes.Root, name, false))
}

// publishAmended publishes so many heads, with anything in them.
func publishAmended(t *testing.T, d *Device, heads int, amend func(*history.Head)) {
	t.Helper()
	for range heads {
		check.OK(t, d.Exchange.PublishHead(check.Must(d.Link.Ready(t.Context()))(t), amend))
	}
}

func dropAll(d *Device, upTo history.Number) func(*history.Head) {
	return func(h *history.Head) {
		h.Horizon = history.Horizon{}
		for _, m := range d.Member.State().Members {
			h.Horizon[roster.ActorOf(m.Key)] = history.Cut{All: upTo, Began: 1}
		}
	}
}

func dataOf(t *testing.T, d *Device, name string) (names []blocks.Name) {
	t.Helper()
	r := records.Reach{Loader: d.Volume.Forest().Fetching(t.Context()), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		names = append(names, ref.Name)
		return true
	}}
	check.OK(t, r.Item(check.Must(d.Volume.Present(t.Context()).Find(name))(t)))
	return names
}

func exists(t *testing.T, d *Device, name string) bool {
	_, err := d.Volume.Present(t.Context()).Find(name)
	return err == nil
}

// withADeletedFile returns two members, the blocks of a file that alice has deleted, and a time when it was there.
func withADeletedFile(t *testing.T) (alice, bob *Device, data []blocks.Name, then time.Time) {
	alice = found(t)
	bob, _ = open(t, invite(t, alice, "bob"), Options{})
	put(t, alice, "old")
	syncInTurn(t, alice, bob, alice)
	data, then = dataOf(t, alice, "old"), time.Now()
	discard(t, alice, "old")
	put(t, alice, "new")
	syncInTurn(t, alice, bob, alice)
	return alice, bob, data, then
}

func TestAHorizonHidesNothingThatIsThere(t *testing.T) {
	t.Parallel()
	alice, bob, data, then := withADeletedFile(t)
	publishAmended(t, bob, 1, dropAll(bob, 1<<62))
	syncInTurn(t, alice)
	publishAmended(t, alice, 40, nil)
	check.Must(alice.Cleaner.Clean(t.Context(), time.Hour))(t)
	carol, _ := open(t, invite(t, alice, "carol"), Options{})
	syncInTurn(t, carol)
	check.Equal(t, len(check.Must(carol.Past.History(t.Context(), "old"))(t)), 2)
	check.Must(carol.Past.At(t.Context(), then))(t)
	for _, changed := range []int{1, 0} {
		check.Equal(t, check.Must(carol.Past.Restore(t.Context(), past.Restoration{Path: "old", At: then}))(t).Changed, changed)
	}
	check.OK(t, check.Must(carol.Link.Ready(t.Context()))(t).Delete(t.Context(), data)) // the sweep that it raced
	check.Equal(t, check.Must(carol.Verifier.Verify(t.Context(), false))(t).Bad, 0)

	check.Must(alice.Admin.Remove(t.Context(), "bob"))(t)
	syncInTurn(t, alice)
	data, then = dataOf(t, alice, "new"), time.Now()
	discard(t, alice, "new")
	check.Must(alice.Past.Restore(t.Context(), past.Restoration{Path: "new", At: then}))(t)
	check.Equal(t, dataOf(t, alice, "new"), data) // shared again, as the horizon has ended
}

func TestHeadsThatAReleasedProgramHasPrunedAreFound(t *testing.T) {
	t.Parallel()
	alice, bob, _, _ := withADeletedFile(t)
	put(t, bob, "brief")
	syncInTurn(t, bob)
	then := time.Now()
	discard(t, bob, "brief")
	publishAmended(t, bob, 20, nil)
	publishAmended(t, bob, 1, func(h *history.Head) {
		dropAll(bob, h.Number-2)(h)
		h.Recent, h.Archive = []history.Entry{{Number: h.Number - 1, Time: bob.Heads.View().Latest()[1].Time, Until: h.Time, Ref: bob.Heads.View().Latest()[1].Ref}}, nil
	})
	check.Must(alice.Cleaner.Clean(t.Context(), time.Hour))(t)
	check.Equal(t, check.Must(alice.Past.Restore(t.Context(), past.Restoration{Path: "brief", At: then}))(t).Changed, 1)
}

func TestAPartlySweptStateChangesNothing(t *testing.T) {
	t.Parallel()
	alice, bob, data, then := withADeletedFile(t)
	publishAmended(t, bob, 1, dropAll(bob, 1<<62))
	check.OK(t, check.Must(bob.Link.Ready(t.Context()))(t).Delete(t.Context(), data[1:2]))
	_, err := alice.Past.Restore(t.Context(), past.Restoration{At: then, Delete: true})
	check.Is(t, err, history.ErrNotKept)
	check.Equal(t, [2]bool{exists(t, alice, "old"), exists(t, alice, "new")}, [2]bool{false, true})
	_, err = alice.Past.At(t.Context(), then)
	check.Is(t, err, history.ErrNotKept)
	check.Equal(t, len(check.Must(alice.Past.History(t.Context(), "old"))(t)), 1)
}

func TestArchivesShrinkAfterARealCleaning(t *testing.T) {
	t.Parallel()
	alice := found(t)
	publishAmended(t, alice, 60, nil)
	check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
	publishAmended(t, alice, 17, nil)
	check.Equal(t, len(check.Must(alice.Exchange.Chains.Entries(t.Context(), alice.Heads.View().Latest()[0], 0))(t)), 19)
}

func TestACleaningKeepsARemovedMembersLastChanges(t *testing.T) {
	t.Parallel()
	alice := found(t)
	put(t, alice, "hers")
	syncInTurn(t, alice)
	bob, closed := open(t, invite(t, alice, "bob"), Options{})
	syncInTurn(t, bob) // or alice would have a conflict to repair, and would publish that
	put(t, bob, "his")
	check.OK(t, bob.Volume.Files.Flush(t.Context()))
	publishAmended(t, bob, 1, func(h *history.Head) { // as its only head, of five minutes ago
		h.Number, h.Recent, h.Time = 1, nil, h.Time-int64(5*time.Minute)
	})
	closed()
	then := time.Now()
	check.Must(alice.Admin.Remove(t.Context(), "bob"))(t)
	check.Must(alice.Cleaner.Clean(t.Context(), 4*time.Minute))(t)
	discard(t, alice, "his")
	check.Must(alice.Past.Restore(t.Context(), past.Restoration{At: then, Delete: true}))(t)
	check.Equal(t, [2]bool{exists(t, alice, "hers"), exists(t, alice, "his")}, [2]bool{true, true})
}

func TestThoseWhoSpareBlocksAreNamed(t *testing.T) {
	t.Parallel()
	for name, amend := range map[string]func(bob *Device, old tree.Ref) func(*history.Head){
		"unsettled": func(*Device, tree.Ref) func(*history.Head) { return func(h *history.Head) { h.Settled = 0 } },
		"held": func(bob *Device, old tree.Ref) func(*history.Head) {
			bob.Volume.Hold(old)
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			alice := found(t)
			bob, _ := open(t, invite(t, alice, "bob"), Options{})
			put(t, bob, "old")
			syncInTurn(t, bob)
			old := bob.Volume.Backlog().Base.Root
			discard(t, bob, "old")
			syncInTurn(t, bob, alice)
			publishAmended(t, bob, 1, amend(bob, old))
			check.Equal(t, check.Must(alice.Cleaner.Clean(t.Context(), 0))(t).HeldUpBy, []string{"bob"})
		})
	}
}

// A forger makes the parts of a head that no honest member would.
type forger struct {
	*Device
	t      *testing.T
	victim history.Latest // another member's head, whose state has a file that is deleted now
}

func (f forger) block(kind blocks.Kind, plain []byte) blocks.Ref {
	return check.Must(f.Blocks.Put(kind, plain))(f.t)
}

func (f forger) tree(entries ...tree.Entry) *tree.Ref {
	return new(check.Must(f.Volume.Forest().Local().Apply(tree.Ref{}, entries))(f.t))
}

// listing makes a head list a single earlier one, from long ago.
func (f forger) listing(h *history.Head, earlier history.Head) {
	earlier.Number, earlier.Time = 1, time.Now().Add(-time.Minute).UnixNano()
	h.Recent, h.Archive = []history.Entry{{Number: 1, Time: earlier.Time, Until: h.Time, Ref: f.block(blocks.Head, history.Format.Encode(earlier))}}, nil
}

var forgeries = map[string]func(forger, *history.Head){
	"the first time": func(_ forger, h *history.Head) { h.Time = math.MinInt64 },
	"the last time":  func(_ forger, h *history.Head) { h.Time = math.MaxInt64 },
	"no number":      func(_ forger, h *history.Head) { h.Number = 0 },
	"the last number": func(_ forger, h *history.Head) {
		h.Number, h.Cleanings, h.Settled = math.MaxUint64, math.MaxUint64, math.MaxInt64
	},
	"junk entries": func(f forger, h *history.Head) {
		h.Number, h.Recent = 1000, nil
		for n := range 500 {
			h.Recent = append(h.Recent, history.Entry{Number: history.Number(n + 1), Time: h.Time - 1e10, Ref: f.block(blocks.Head, fmt.Append(nil, n))})
		}
	},
	"a newer format": func(f forger, h *history.Head) {
		newer := codec.Format[history.Head]{Name: "head", Number: 2}
		h.Recent = []history.Entry{{Number: 1, Ref: f.block(blocks.Head, newer.Encode(*h))}}
	},
	"another's heads": func(f forger, h *history.Head) { h.Recent, h.Archive = f.victim.Recent, f.victim.Archive },
	"another's nodes as heads": func(f forger, h *history.Head) {
		h.Recent = []history.Entry{{Number: 1, Until: math.MaxInt64, Ref: f.victim.Snapshot.Root.Block}}
	},
	"another's tree as an archive": func(f forger, h *history.Head) { h.Archive = &f.victim.Snapshot.Root },
	"another's tree, misnamed": func(f forger, h *history.Head) {
		f.listing(h, history.Head{Snapshot: records.Snapshot{Root: tree.Ref{Block: f.victim.Snapshot.Root.Block}, Clock: h.Snapshot.Clock}})
	},
	"another's nodes as held data": func(f forger, h *history.Head) {
		extent := f.victim.Snapshot.Root.Block.Append([]byte{1, 0})
		content := codec.AppendBytes(codec.AppendBytes([]byte{1, 1, 1}, []byte{0, 0, 0, 0, 0, 0, 0, 1}), extent)
		h.Holds = f.tree(records.Holds{Contents: [][]byte{content}}.Entries()...)
	},
	"junk trees": func(f forger, h *history.Head) {
		h.Archive, h.Holds = f.tree(tree.Entry{Key: []byte("a"), Value: []byte("b")}), &tree.Ref{Block: blocks.Ref{Name: blocks.Name{1}}}
	},
	"a vast horizon": func(f forger, h *history.Head) {
		dropAll(f.Device, math.MaxUint64)(h)
		for n := range codec.MaxElements - len(h.Horizon) {
			h.Horizon[roster.Actor{byte(n), byte(n >> 8)}] = history.Cut{All: 1}
		}
	},
}

func TestNoHeadTakesHistoryAway(t *testing.T) {
	t.Parallel()
	for name, forge := range forgeries {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			alice := found(t)
			mallory, closed := open(t, invite(t, alice, "mallory"), Options{})
			put(t, alice, "old")
			syncInTurn(t, alice)
			f, then := forger{mallory, t, alice.Heads.View().Latest()[0]}, time.Now()
			discard(t, alice, "old")
			syncInTurn(t, alice, mallory)
			put(t, mallory, "ransom")
			publishAmended(t, mallory, 1, func(h *history.Head) { forge(f, h) })
			closed()

			_, _ = alice.Past.History(t.Context(), "old")
			_, _ = alice.Cleaner.Clean(t.Context(), time.Hour) // which some forgeries stop
			check.Must(alice.Admin.Remove(t.Context(), "mallory"))(t)
			check.Equal(t, check.Must(alice.Cleaner.Clean(t.Context(), time.Hour))(t).HeldUpBy, nil)
			check.Equal(t, len(alice.Heads.View().Latest()[0].Horizon) <= 2, true)
			check.Equal(t, len(check.Must(alice.Past.History(t.Context(), "old"))(t)) >= 2, true)
			check.Must(alice.Past.Restore(t.Context(), past.Restoration{At: then, Delete: true}))(t)
			check.Equal(t, [2]bool{exists(t, alice, "old"), exists(t, alice, "ransom")}, [2]bool{true, false})
			check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
			check.Equal(t, check.Must(alice.Verifier.Verify(t.Context(), false))(t).Bad, 0)
			check.Equal(t, check.Must(alice.Recovery.Recover(t.Context(), serve(t)))(t).Missing, nil)
			check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
		})
	}
}

func TestAMembersOwnRecordCanBeIgnored(t *testing.T) {
	t.Parallel()
	alice := found(t)
	mallory, _ := open(t, invite(t, alice, "mallory"), Options{})
	put(t, alice, "new")
	syncInTurn(t, alice, mallory)
	last, then := mallory.Heads.View().Latest()[1].Time, time.Now()
	discard(t, mallory, "new")
	publishAmended(t, mallory, 1, func(h *history.Head) { h.Time = last + 1 })
	check.Must(alice.Past.Restore(t.Context(), past.Restoration{At: then, Without: []string{"mallory"}}))(t)
	check.Equal(t, exists(t, alice, "new"), true)
	_, err := alice.Past.Restore(t.Context(), past.Restoration{At: then, Without: []string{"nobody"}})
	check.Fails(t, err, "never had a member")
}
