package device

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/past"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// A vandal is a member that publishes well-sealed heads and trees of any make.
type vandal struct {
	*player
	rng    *rand.Rand
	actors []roster.Actor // of all members
	head   history.Head
	// rewrote says that it has lied about its own past.
	rewrote bool
}

func oneOf[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func (v *vandal) bytes(most int) []byte {
	data := make([]byte, 1+v.rng.IntN(most))
	for n := range data {
		data[n] = oneOf(v.rng, 0, 1, 2, 0xff, byte(v.rng.Uint32()))
	}
	return data
}

func (v *vandal) number() uint64 {
	return oneOf(v.rng, 0, 1, v.rng.Uint64N(20), 1000, 1<<40, 1<<62, math.MaxInt64, math.MaxUint64)
}

// anyTree returns a tree that is missing, junk, empty, or the folder's own.
func (v *vandal) anyTree() tree.Ref {
	junk := check.Must(v.Blocks.Put(blocks.Node, v.bytes(60)))(v.t)
	return oneOf(v.rng, tree.Ref{}, tree.Ref{Block: junk}, tree.Ref{Block: blocks.Ref{Name: blocks.NameOf(v.bytes(32))}}, v.head.Snapshot.Root)
}

// editTree changes a few entries of the folder, with no regard for what they mean.
func (v *vandal) editTree() {
	l := v.Volume.Forest().Fetching(v.t.Context())
	m := tree.NewMap(v.head.Snapshot.Root)
	var all []tree.Entry
	if m.Scan(l, nil, nil, func(e tree.Entry) bool { all = append(all, e); return true }) != nil || len(all) == 0 {
		return
	}
	for range 1 << v.rng.IntN(6) {
		e, other := oneOf(v.rng, all...), oneOf(v.rng, all...)
		key, value, id := bytes.Clone(e.Key), bytes.Clone(e.Value), other.Key[:min(16, len(other.Key))]
		switch v.rng.IntN(9) {
		case 0:
			value = nil
		case 1:
			value = v.bytes(40)
		case 2:
			value = other.Value
		case 3, 4:
			value[v.rng.IntN(len(value))] = v.bytes(1)[0]
		case 5:
			copy(key, id)
		case 6:
			key = append(key[:v.rng.IntN(len(key))], v.bytes(3)...)
		case 7: // another node in place of one that it names, which makes cycles and second links
			at := slices.IndexFunc(all, func(n tree.Entry) bool { return len(n.Key) > 16 && bytes.Contains(value, n.Key[:16]) })
			if at >= 0 {
				value = bytes.Replace(value, all[at].Key[:16], id, 1)
			}
		default:
			value = append(value, other.Value...)
		}
		m.Set(key, value)
	}
	if root, err := m.Fold(l); err == nil {
		v.head.Snapshot.Root = root
	}
}

// loseNodes builds a part of the folder again, in nodes that never reach the server.
func (v *vandal) loseNodes() {
	l := tree.NewForest(&forgetful{blocks.Scratch(v.Blocks), v.Blocks, 0}, v.Member.State().TreeKey(), tree.Standard).Fetching(v.t.Context())
	if root, err := l.Apply(v.head.Snapshot.Root, []tree.Entry{{Key: v.bytes(17), Value: []byte{1}}}); err == nil {
		v.head.Snapshot.Root = root
	}
}

// A forgetful source keeps the first block that is put to itself.
type forgetful struct {
	blocks.Source
	real blocks.Source
	puts int
}

func (f *forgetful) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	if f.puts++; f.puts == 1 {
		return f.Source.Put(kind, plain)
	}
	return f.real.Put(kind, plain)
}

var misdeeds = map[string]func(v *vandal, h *history.Head){
	"edits":       func(v *vandal, _ *history.Head) { v.editTree() },
	"more edits":  func(v *vandal, _ *history.Head) { v.editTree() },
	"other edits": func(v *vandal, _ *history.Head) { v.editTree() },
	"lost nodes":  func(v *vandal, _ *history.Head) { v.loseNodes() },
	"root":        func(v *vandal, h *history.Head) { h.Snapshot.Root = v.anyTree() },
	"clock": func(v *vandal, h *history.Head) {
		h.Snapshot.Clock[oneOf(v.rng, v.actors...).In(1+v.rng.Uint32N(2)*v.rng.Uint32N(12))] = records.Batch(v.number())
	},
	"same batch": func(v *vandal, h *history.Head) { h.Snapshot.Clock[v.Member.State().Actor]-- },
	"actors": func(v *vandal, h *history.Head) {
		addActors(h.Snapshot.Clock, v.rng.IntN(100), oneOf(v.rng, 3, 60, 3000))
	},
	"holds": func(v *vandal, h *history.Head) { h.Holds, h.Settled = new(v.anyTree()), blocks.Position(v.number()) },
	"counts": func(v *vandal, h *history.Head) {
		h.Cleanings, h.Peers, h.GivenUp = v.number(), []wire.Address{""}, v.Member.State().Others()
	},
	"horizon": func(v *vandal, h *history.Head) {
		h.Horizon = history.Horizon{}
		for _, a := range v.actors {
			h.Horizon[a] = history.Cut{All: history.Number(v.number()), Daily: history.Number(v.number()), Began: int64(v.number())}
		}
	},
	"time": func(v *vandal, h *history.Head) {
		h.Time, v.rewrote = oneOf(v.rng, int64(v.number()), h.Time-1e9), true
	},
	"number":  func(v *vandal, h *history.Head) { h.Number, v.rewrote = history.Number(v.number()), true },
	"archive": func(v *vandal, h *history.Head) { h.Archive, v.rewrote = new(v.anyTree()), true },
	"recent": func(v *vandal, h *history.Head) {
		e := history.Entry{Number: history.Number(v.number()), Time: int64(v.number()), Until: int64(v.number()), Ref: v.anyTree().Block}
		h.Recent, v.rewrote = append(h.Recent[:v.rng.IntN(len(h.Recent)+1):len(h.Recent)], e), true
	},
}

// strikes publishes one more head, and says what is wrong with it.
func (v *vandal) strikes() (story []string) {
	h := &v.head
	if seen, _ := v.Heads.View().Head(oneOf(v.rng, v.Member.State().Others()...)); v.rng.IntN(2) == 0 && seen.Snapshot.Clock != nil {
		h.Snapshot = records.Snapshot{Root: seen.Snapshot.Root, Clock: maps.Clone(seen.Snapshot.Clock)}
	}
	h.Number, h.Time = h.Number+1, time.Now().UnixNano()
	h.Snapshot.Clock[v.Member.State().Actor]++
	for range 1 + v.rng.IntN(2) {
		name := oneOf(v.rng, slices.Sorted(maps.Keys(misdeeds))...)
		misdeeds[name](v, h)
		story = append(story, name)
	}
	plain := history.Format.Encode(*h)
	if v.rng.IntN(12) == 0 {
		plain[v.rng.IntN(len(plain))] ^= 1 << v.rng.IntN(8)
		story, v.rewrote = append(story, "a flipped bit"), true
	}
	check.OK(v.t, v.Blocks.Uploader.AwaitFirst(check.Must(v.Link.Ready(v.t.Context()))(v.t), blocks.Between(0, v.Blocks.Outbox.End())))
	v.seals(plain)
	return story
}

// pokes tries all that a member's programs and commands may. Anything may fail.
func (p *player) pokes(rng *rand.Rand, writes bool) {
	ctx, v := p.t.Context(), p.Volume
	_ = p.Sync(ctx)
	visits := 0
	for dirs := []inodes.Ino{inodes.Root}; len(dirs) > 0 && visits < 300; dirs = dirs[1:] {
		entries, _ := v.Metadata.List(ctx, dirs[0], 2, true, func(int, int) bool { return true })
		for _, e := range entries {
			if visits++; e.Stat.Kind == records.Directory {
				dirs = append(dirs, e.Stat.Ino)
			}
			p.pokesAt(ctx, dirs[0], e, rng.IntN(100), writes)
		}
	}
	p.Status(ctx)
	_, _ = p.Past.History(ctx, "d1/1")
	_, _ = p.FileStatus(ctx, "")
	_, _ = p.Verifier.Verify(ctx, false)
	_ = p.Sync(ctx)
}

func (p *player) pokesAt(ctx context.Context, dir inodes.Ino, e metadata.DirEntry, choice int, writes bool) {
	v, ino := p.Volume, e.Stat.Ino
	_, _ = v.Metadata.Xattrs(ctx, ino)
	_, _ = v.Metadata.Readlink(ctx, ino)
	write := writes && choice < 4
	if _, err := v.Files.Open(ctx, ino, write); err == nil {
		_, _ = v.Files.Read(ctx, ino, 0, make([]byte, 1<<16))
		_, _, _ = v.Files.Write(ctx, ino, openfiles.AtEnd, []byte("more"))
		_ = v.Files.Release(ctx, ino, write)
	}
	switch {
	case !writes:
	case choice == 4:
		_ = v.Metadata.Remove(ctx, dir, e.Name, e.Stat.Kind == records.Directory)
	case choice == 5:
		_ = v.Metadata.Rename(ctx, dir, e.Name, inodes.Root, "moved", metadata.Replace)
	case choice == 6:
		_, _ = v.Metadata.Make(ctx, dir, e.Name+"+", records.Attr{Kind: records.Directory}, nil)
	}
}

func TestNoHeadOfOneMemberWedgesTheVolume(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(8, 1500)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			vandalize(t, rand.New(rand.NewPCG(seed, 0)))
		})
	}
}

func vandalize(t *testing.T, rng *rand.Rand) {
	ctx, alice := t.Context(), firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	for n := range 60 {
		oneOf(rng, alice, bob, mallory).writes(fmt.Sprintf("d%d/%d", n%3, n), strings.Repeat(fmt.Sprint(n), oneOf(rng, 1, 1, 2000)))
	}
	allSync(alice, bob, mallory)
	want, before := alice.folder(), time.Now()

	v := &vandal{player: mallory, rng: rng, actors: []roster.Actor{alice.Member.State().Actor, bob.Member.State().Actor, mallory.Member.State().Actor}}
	v.head = mallory.Heads.View().Latest()[mallory.Member.State().Self.Slot].Head
	v.head.Snapshot.Clock = maps.Clone(v.head.Snapshot.Clock)
	working := rng.IntN(2) == 0
	for range 1 + rng.IntN(4) {
		t.Log("mallory:", v.strikes())
		for _, p := range []*player{alice, bob} {
			if rng.IntN(4) > 0 {
				p.pokes(rng, working)
			}
			if rng.IntN(3) == 0 {
				p.restarts(Options{})
			}
		}
	}
	mallory.shut()

	alice.removes("mallory")
	_ = bob.Sync(ctx)
	back := past.Restoration{At: before, Delete: true}
	if v.rewrote {
		back.Without = []string{"mallory"}
	}
	check.Equal(t, check.Must(alice.Past.Restore(ctx, back))(t).Unreadable, nil)
	check.Equal(t, alice.folder(), want)
	if err := bob.Sync(ctx); working && err != nil { // he has published work on top of a broken tree
		t.Log("bob restores too:", err)
		check.Must(bob.Past.Restore(ctx, back))(t)
	}
	carol := alice.admits("carol")
	allSync(alice, bob, carol)
	for _, p := range []*player{alice, bob, carol} {
		check.Equal(t, p.folder(), want)
	}
	carol.writes("later", "1")
	allSync(carol, alice, bob)
	check.Equal(t, len(check.Must(bob.Past.History(ctx, "later"))(t)), 1)
	bob.restarts(Options{Resident: true}) // so that they answer the cleaning
	carol.restarts(Options{Resident: true})
	check.Must(alice.Cleaner.Clean(ctx, 0))(t)
	check.Equal(t, check.Must(carol.Verifier.Verify(ctx, false))(t).Bad, 0)
}
