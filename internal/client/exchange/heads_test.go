package exchange

import (
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

const alice, bob, carol ustor.Slot = 0, 1, 2

// batches are a clock, by slot.
type batches [3]records.Batch

// A fixture is alice's heads, with no server, and a volume that is only a clock.
type fixture struct {
	*Heads
	t      *testing.T
	team   *protocoltest.Team
	member *protocol.Member
	clock  records.Clock
	number history.Number // of the last head that was made
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{t: t, team: protocoltest.NewTeam(t, "alice", "bob", "carol"), clock: records.Clock{}}
	f.member = f.team.Member(alice)
	f.load()
	return f
}

func (f *fixture) load() {
	f.Heads = &Heads{State: f.member.State, Store: f.member.Store, Events: f.member.Events, Merged: func() records.Clock { return f.clock }}
	check.OK(f.t, f.Load())
}

func (f *fixture) restart() {
	check.OK(f.t, f.Save())
	f.load()
}

func (f *fixture) remove(slot ustor.Slot) {
	f.team.Remove(alice, slot)
	check.OK(f.t, f.member.ExtendRoster(0, f.team.Roster.Entries(0)))
}

func (f *fixture) clockOf(b batches) records.Clock {
	clock := records.Clock{}
	for slot, batch := range b {
		if batch > 0 {
			clock[f.State().ActorOf(ustor.Slot(slot))] = batch
		}
	}
	return clock
}

// register returns one that holds a new head.
func (f *fixture) register(slot ustor.Slot, b batches, amend ...func(*history.Head)) ustor.Register {
	f.number++
	h := history.Head{Number: f.number, Snapshot: records.Snapshot{Clock: f.clockOf(b)}}
	for _, change := range amend {
		change(&h)
	}
	ref, block := blocks.Seal(f.State().Keys, blocks.Head, history.Format.Encode(h), nil)
	return ustor.Register{Slot: slot, Value: codec.Marshal(registerValue{Epoch: ref.Epoch, Sealed: block.Data})}
}

// read takes in the result of one operation.
func (f *fixture) read(registers ...ustor.Register) protocol.Reading {
	r := f.Open(ustor.Result{Registers: registers})
	r.Take()
	return r
}

func TestWhatAReadingFinds(t *testing.T) {
	f := newFixture(t)
	finds := func(r ustor.Register, news, unmerged bool) {
		t.Helper()
		reading := f.read(r)
		check.Equal(t, []bool{reading.News, reading.Unmerged}, []bool{news, unmerged})
	}
	bobs := f.register(bob, batches{bob: 1})
	f.Open(ustor.Result{Registers: []ustor.Register{bobs}}) // of an operation that was never stored
	check.Equal(t, f.View().Absent(), []ustor.Slot{bob, carol})

	finds(ustor.Register{Slot: bob}, false, false)
	finds(f.register(alice, batches{alice: 1}), false, false)
	finds(bobs, true, true)
	finds(bobs, false, true)
	f.clock = f.clockOf(batches{bob: 1})
	finds(bobs, false, false)
	finds(f.register(carol, batches{bob: 1}), true, false)
	finds(ustor.Register{Slot: carol, Value: []byte("junk")}, true, true)
}

func TestADisputeOutlastsARestartAndEndsWithARemoval(t *testing.T) {
	f := newFixture(t)
	f.read(f.register(bob, batches{bob: 1}))
	f.read(f.register(bob, batches{bob: 2, carol: 5}), ustor.Register{Slot: carol})
	f.restart()
	f.read(f.register(carol, batches{carol: 5})) // which makes the claim seem true
	_, why := f.View().Head(bob)
	check.Fails(t, why, "changes by carol")
	check.Equal(t, f.View().Latest()[bob].Number, 1)

	f.remove(carol)
	f.read()
	check.Equal(t, len(f.View().SetAside()), 0)
	check.Equal(t, f.View().Latest()[bob].Number, 2)
}

func TestHeadsAreForgottenOnlyWithAMoveThatWasStored(t *testing.T) {
	f := newFixture(t)
	f.read(f.register(bob, batches{bob: 1}))
	check.Is(t, f.Clear(func(home.List) error { return protocol.ErrMembersChanged }), protocol.ErrMembersChanged)
	f.restart()
	check.Equal(t, len(f.View().Latest()), 1)

	f.read(f.register(carol, batches{carol: 1}))
	check.OK(t, f.Clear(func(heads home.List) error { return f.Store.Write(heads) }))
	f.restart()
	check.Equal(t, len(f.View().Latest()), 0)
}

func TestAHeadFromTheFutureIsKeptWithAWarning(t *testing.T) {
	f := newFixture(t)
	ahead := func(by time.Duration) func(*history.Head) {
		return func(h *history.Head) { h.Time = time.Now().Add(by).UnixNano() }
	}
	f.read(f.register(bob, batches{}, ahead(time.Minute)))
	check.Equal(t, protocoltest.Logged(t, f.member), nil)
	f.read(f.register(carol, batches{}, ahead(time.Hour)))
	check.Equal(t, protocoltest.Logged(t, f.member), []events.Kind{events.Warning})
	check.Equal(t, len(f.View().Latest()), 2)
}

// A script answers reads with whatever it returns for each register.
type script struct {
	*fixture
	answer func(ustor.Slot) ustor.Register
	asked  [][]ustor.Slot
}

func (s *script) DummyRead(*protocol.Session) error { return nil }

func (s *script) Read(_ *protocol.Session, slots []ustor.Slot) error {
	var registers []ustor.Register
	for _, slot := range slots {
		registers = append(registers, s.answer(slot))
	}
	s.asked = append(s.asked, slices.Clone(slots))
	s.read(registers...)
	return nil
}

func (s *script) reader() Reader { return Reader{Heads: s.Heads, Operations: s, Merger: &Merger{}} }

func TestAReadGoesOnToTheRegistersThatAHeadSpeaksOf(t *testing.T) {
	s := &script{fixture: newFixture(t)}
	s.answer = func(slot ustor.Slot) ustor.Register { return s.register(slot, batches{carol: 1}) }
	check.OK(t, s.reader().Read(nil, []ustor.Slot{bob}))
	check.Equal(t, s.asked, [][]ustor.Slot{{bob}, {carol}})
	check.Equal(t, len(s.View().Latest()), 2)
}

func TestReadingAllIncludesThoseWhoJoinMeanwhile(t *testing.T) {
	s := &script{fixture: newFixture(t)}
	s.team.Add("dave")
	s.answer = func(slot ustor.Slot) ustor.Register {
		check.OK(t, s.member.ExtendRoster(0, s.team.Roster.Entries(0)))
		return ustor.Register{Slot: slot}
	}
	check.OK(t, s.reader().ReadAll(nil))
	check.Equal(t, s.asked, [][]ustor.Slot{{bob, carol}, {3}})
}
