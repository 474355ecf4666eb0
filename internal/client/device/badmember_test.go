package device

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A player is a device in a test's story. It can be closed and opened again.
type player struct {
	*Device
	t    *testing.T
	shut func()
}

var noServer = Options{Addresses: []wire.Address{"127.0.0.1:1"}}

func firstPlayer(t *testing.T) *player {
	t.Helper()
	p := &player{t: t}
	p.Device, p.shut = open(t, check.Must(newcomer(t).Create(t.Context(), "team", "alice", serve(t)))(t), Options{})
	return p
}

func (p *player) admits(name string) *player {
	p.t.Helper()
	guest := &player{t: p.t}
	guest.Device, guest.shut = open(p.t, invite(p.t, p.Device, name), Options{})
	guest.syncs()
	return guest
}

func (p *player) restarts(options Options) {
	p.t.Helper()
	p.shut()
	p.Device, p.shut = open(p.t, p.Dir, options)
}

func (p *player) syncs() {
	p.t.Helper()
	check.OK(p.t, p.Sync(p.t.Context()))
}

func (p *player) removes(name string) {
	p.t.Helper()
	check.Must(p.Admin.Remove(p.t.Context(), name))(p.t)
}

func allSync(all ...*player) {
	for range 3 {
		for _, p := range all {
			p.syncs()
		}
	}
}

// writes sets the content of a file, and makes its directory if need be.
func (p *player) writes(path, content string) {
	p.t.Helper()
	ctx, v, dir := p.t.Context(), p.Volume, inodes.Root
	if parent, name, below := strings.Cut(path, "/"); below {
		_, _ = v.Metadata.Make(ctx, dir, parent, records.Attr{Kind: records.Directory, Mode: 0o755}, nil)
		dir, path = check.Must(v.Metadata.Lookup(ctx, dir, parent))(p.t).Ino, name
	}
	st, err := v.Metadata.Lookup(ctx, dir, path)
	if errors.Is(err, syscall.ENOENT) {
		st, err = v.Metadata.Create(ctx, dir, path, records.Attr{Mode: 0o644}, true)
	} else if err == nil {
		_, err = v.Files.Open(ctx, st.Ino, true)
	}
	check.OK(p.t, err)
	check.OK(p.t, v.Files.Truncate(ctx, st.Ino, 0, true))
	_, _, err = v.Files.Write(ctx, st.Ino, 0, []byte(content))
	check.OK(p.t, errors.Join(err, v.Files.Release(ctx, st.Ino, true)))
}

// folder maps each path to its content, or to "/" for a directory.
func (p *player) folder() map[string]string {
	p.t.Helper()
	ctx, v, files := p.t.Context(), p.Volume, map[string]string{}
	var list func(dir inodes.Ino, prefix string)
	list = func(dir inodes.Ino, prefix string) {
		for _, e := range check.Must(v.Metadata.List(ctx, dir, 2, false, func(int, int) bool { return true }))(p.t) {
			st := check.Must(v.Metadata.Lookup(ctx, dir, e.Name))(p.t)
			if files[prefix+e.Name] = "/"; st.Kind == records.Directory {
				list(st.Ino, prefix+e.Name+"/")
			} else if st.Kind == records.Regular {
				data := make([]byte, min(st.Size, 1<<20))
				check.Must(v.Files.Open(ctx, st.Ino, false))(p.t)
				files[prefix+e.Name] = string(data[:check.Must(v.Files.Read(ctx, st.Ino, 0, data))(p.t)])
				check.OK(p.t, v.Files.Release(ctx, st.Ino, false))
			}
			v.Files.Forget(st.Ino, 1)
		}
	}
	list(inodes.Root, "")
	return files
}

func (p *player) logged(kind events.Kind) []events.Event {
	p.t.Helper()
	all := check.Must((&events.Reader{Dir: string(p.Dir)}).Next())(p.t)
	return slices.DeleteFunc(all, func(e events.Event) bool { return e.Kind != kind })
}

// lies publishes a head with another batch of its own, and with whatever else change makes of it.
func (p *player) lies(change func(*history.Head)) {
	p.t.Helper()
	own := p.Member.State().Actor
	check.OK(p.t, p.Exchange.PublishHead(check.Must(p.Link.Ready(p.t.Context()))(p.t), func(h *history.Head) {
		h.Snapshot.Clock = maps.Clone(h.Snapshot.Clock)
		if h.Snapshot.Clock == nil {
			h.Snapshot.Clock = records.Clock{}
		}
		h.Snapshot.Clock[own] += records.Batch(h.Number)
		change(h)
	}))
}

// seals publishes any bytes as a head.
func (p *player) seals(plain []byte) {
	p.t.Helper()
	ref, block := blocks.Seal(p.Member.State().Keys, blocks.Head, plain, nil)
	register(p.t, p.Device, codec.Marshal([]cbor.RawMessage{codec.Marshal(ref.Epoch), codec.Marshal(block.Data)}))
}

// register writes any bytes into a member's register.
func register(t *testing.T, d *Device, value []byte) {
	t.Helper()
	s := check.Must(d.Link.Ready(t.Context()))(t)
	own := d.Member.State().Own
	own.Ref.Epoch = uint32(d.Member.State().Roster.Epoch())
	check.OK(t, d.Exchange.Operator.Write(s, func(ustor.Timestamp) (protocol.Write, []byte, error) { return protocol.Write{Head: own}, value, nil }, nil))
}

func addActors(clock records.Clock, from, count int) {
	for n := from; n < from+count; n++ {
		clock[roster.Actor(binary.BigEndian.AppendUint64(nil, uint64(n+1)))] = 1
	}
}

// claimAhead claims batches of a member in each generation that may come next.
func claimAhead(clock records.Clock, of *player, batch records.Batch) {
	for start := range uint32(15) {
		clock[roster.ActorOf(of.Member.State().Self.Key).In(start+2)] = batch
	}
}

func TestAClaimOnALaterGenerationHidesNothingThere(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob, carol, mallory := alice.admits("bob"), alice.admits("carol"), alice.admits("mallory")
	bob.shut()
	mallory.lies(func(h *history.Head) {
		for _, p := range []*player{alice, bob, carol} {
			claimAhead(h.Snapshot.Clock, p, 1000)
		}
	})
	allSync(alice, carol)
	alice.removes("mallory")
	ticket := check.Must(alice.Recovery.Recover(t.Context(), serve(t)))(t).Ticket
	bob.restarts(noServer)
	for _, p := range []*player{bob, carol} {
		check.Must(p.Recovery.Follow(t.Context(), []byte(ticket)))(t)
	}
	for name, p := range map[string]*player{"a": alice, "b": bob, "c": carol} {
		p.writes(name, "1")
	}
	allSync(alice, bob, carol)
	for _, p := range []*player{alice, bob, carol} {
		check.Equal(t, p.folder(), map[string]string{"a": "1", "b": "1", "c": "1"})
	}
}

func TestABadHeadIsSetAsideAndItsRemovalEndsTheTrouble(t *testing.T) {
	t.Parallel()
	for name, misdeed := range map[string]func(mallory, bob *player){
		"as many actors as can be decoded": func(mallory, _ *player) {
			mallory.lies(func(h *history.Head) { addActors(h.Snapshot.Clock, 0, codec.MaxElements-len(h.Snapshot.Clock)) })
		},
		"future batches of bob's": func(mallory, bob *player) {
			mallory.lies(func(h *history.Head) { h.Snapshot.Clock[bob.Member.State().Actor] += 1000 })
		},
		"the next batch of bob's, which he then publishes": func(mallory, bob *player) {
			mallory.lies(func(h *history.Head) { h.Snapshot.Clock[bob.Member.State().Actor]++; h.Snapshot.Root = tree.Ref{} })
		},
		"all batches of bob's in the next generations": func(mallory, bob *player) {
			mallory.lies(func(h *history.Head) { claimAhead(h.Snapshot.Clock, bob, math.MaxUint64) })
		},
		"bytes that do not decode": func(mallory, _ *player) { mallory.seals([]byte("junk")) },
		"a format from the future": func(mallory, _ *player) {
			mallory.seals(codec.Format[int]{Name: "head", Number: 9}.Encode(0))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			alice := firstPlayer(t)
			bob, mallory := alice.admits("bob"), alice.admits("mallory")
			alice.writes("a", "1")
			bob.writes("b", "1")
			mallory.writes("m", "1")
			allSync(alice, bob, mallory)
			alice.shut()
			alice.restarts(noServer)
			alice.writes("a", "2") // so that the merge is no mere step forward
			misdeed(mallory, bob)
			mallory.shut()

			alice.restarts(Options{})
			for _, p := range []*player{alice, bob} {
				err := p.Sync(t.Context())
				check.Fails(t, err, "mallory")
				check.Equal(t, fault.KindOf(err), fault.Damaged)
				check.Equal(t, slices.ContainsFunc(p.logged(events.Damaged), func(e events.Event) bool { return e.Member == "mallory" }), true)
				p.restarts(Options{})
			}
			bob.writes("b", "2")
			want := map[string]string{"a": "2", "b": "2", "m": "1"}
			for _, p := range []*player{bob, alice} {
				check.Fails(t, p.Sync(t.Context()), "mallory")
				check.Equal(t, p.folder(), want)
			}

			alice.removes("mallory")
			carol := alice.admits("carol")
			allSync(alice, bob, carol)
			check.Must(bob.Cleaner.Clean(t.Context(), 0))(t)
			ticket := check.Must(alice.Recovery.Recover(t.Context(), serve(t)))(t).Ticket
			for _, p := range []*player{bob, carol} {
				check.Must(p.Recovery.Follow(t.Context(), []byte(ticket)))(t)
			}
			bob.writes("b", "3")
			want["b"] = "3"
			allSync(alice, bob, carol)
			for _, p := range []*player{alice, bob, carol} {
				check.Equal(t, p.folder(), want)
			}
			check.Equal(t, fmt.Sprint(carol.logged(events.Damaged)), "[]")
		})
	}
}

func TestActorsThatComeAFewAtATimeAreCountedTogether(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	mallory := alice.admits("mallory")
	var err error
	for n := 0; err == nil && n < 10; n++ {
		mallory.lies(func(h *history.Head) { addActors(h.Snapshot.Clock, 30*n, 30) })
		err = alice.Sync(t.Context())
		alice.restarts(Options{})
	}
	check.Fails(t, err, "mallory")
	check.Equal(t, len(alice.Volume.Backlog().Base.Clock), 61)
}

// Mallory publishes a batch and then takes it back, so that bob's honest head claims what she has not published.
func TestADisputeNamesBothAndEndsWithEither(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	alice.shut()
	mallory.writes("m", "1")
	allSync(mallory, bob)
	bob.writes("b", "1")
	bob.syncs()
	mallory.lies(func(h *history.Head) { h.Snapshot = records.Snapshot{} })
	mallory.shut()
	alice.restarts(Options{})
	check.Fails(t, alice.Sync(t.Context()), "bob", "mallory")
	alice.removes("mallory")
	alice.syncs()
	check.Equal(t, alice.folder(), map[string]string{"b": "1", "m": "1"})
}

// A release stored clocks that were too long for it to read back.
func TestAHomeOpensWhateverItHasStored(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	alice.writes("a", "1")
	alice.syncs()
	base := alice.Volume.Backlog().Base
	base.Clock = maps.Clone(base.Clock)
	addActors(base.Clock, 0, codec.MaxElements)
	check.OK(t, alice.checkpoint(records.Checkpoint{Base: &base}))
	alice.restarts(noServer)
	check.Equal(t, len(alice.Volume.Backlog().Base.Clock), codec.MaxElements+1)
	check.Equal(t, alice.folder(), map[string]string{"a": "1"})
}
