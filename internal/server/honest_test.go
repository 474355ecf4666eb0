package server_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// Members hop between three servers on a store where one Save in four fails, in
// each way that it can. All that the servers sign must lie on one history.
func TestUnknownOutcomesConvictNobody(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(2, 200)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { runUnknownOutcomes(t, seed) })
	}
}

func runUnknownOutcomes(t *testing.T, seed uint64) {
	p, random, fates := newPool(t), rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2))
	servers := []*servertest.Running{p.start(t), p.start(t), p.start(t)}
	alice := servertest.Found(t, servers[0].URL)
	members := []*servertest.Member{alice, alice.Invite(servers[1].URL.Endpoint()), alice.Invite(servers[2].URL.Endpoint())}
	p.change(func() {
		p.fate = func() fate {
			if f := fate(fates.IntN(3 * int(allFates))); f < allFates {
				return f
			}
			return saved
		}
	})
	written, refusals := map[ustor.Slot]string{}, 0
	for step := range 100 {
		m := members[random.IntN(len(members))]
		var err error
		switch choice := random.IntN(10); {
		case choice == 0:
			m.Server = servers[random.IntN(len(servers))].URL.Endpoint()
			err = m.Connect()
		case choice == 1:
			_, err = alice.InviteGuest()
		case m.Faust.Pending() != nil:
			_, err = m.Finish()
		default:
			written[m.Slot] = fmt.Sprint("step ", step)
			err = m.Write(written[m.Slot])
		}
		if err != nil && !fault.Is(err, fault.Offline) && !fault.Is(err, fault.Conflict) {
			t.Fatalf("step %d: %v", step, err)
		} else if err != nil {
			refusals++
		}
	}
	if refusals == 0 {
		t.Fatal("no Save failed")
	}
	p.change(func() { p.fate = func() fate { return saved } })
	for _, m := range members {
		if check.OK(t, m.Connect()); m.Faust.Pending() != nil {
			check.Must(m.Finish())(t)
		}
	}
	for _, m := range members {
		for _, other := range members {
			check.Equal(t, m.Reads(other), written[other.Slot])
		}
		checkHints(t, m)
	}
}

func checkHints(t *testing.T, m *servertest.Member) {
	t.Helper()
	for range len(m.Hints) {
		if hint := <-m.Hints; hint.Type == wire.TypeCommitted {
			check.Must(m.Faust.Hint(hint.Payload))(t)
		}
	}
}

func TestFoundingCanBeRepeated(t *testing.T) {
	t.Parallel()
	p, id := newPool(t), servertest.NewIdentity()
	url := p.start(t).URL
	c := check.Must(servertest.Greet(t, id, url.Endpoint(), wire.Hello{Token: &url.Token}, nil))(t)
	e := check.Must(roster.Found(id, url.Key, "team", "alice", roster.NewestFormat, time.Now()))(t)
	for _, f := range []fate{lost, unsaid} {
		p.change(func() { p.fate = func() fate { return f } })
		refused, err := c.Found(t.Context(), nil, e)
		wantKind(t, err, fault.Offline, "storage")
		check.Equal(t, refused, e)
	}
	check.Must(roster.Load([]roster.Entry{check.Must(c.Found(t.Context(), nil, e))(t)}))(t)
}

func TestStoreThatGoesBackWaitsForTheOperator(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	s := p.start(t)
	alice := servertest.Found(t, s.URL)
	var older, newer map[store.Generation]state
	p.change(func() { older = maps.Clone(p.states) })
	check.OK(t, alice.Write("acknowledged"))

	p.change(func() { newer, p.states = p.states, older })
	wantKind(t, alice.Connect(), fault.Offline)
	check.Fails(t, s.Health(t.Context()), "gone back in time")

	p.change(func() { p.states = newer })
	check.OK(t, alice.Connect())
	check.OK(t, s.Health(t.Context()))

	s.Stop()
	p.change(func() { p.states = older })
	alice.Server = p.start(t).URL.Endpoint()
	check.Is(t, alice.Connect(), faust.ErrFailed)
}

func TestRemovalCountsOnEveryServer(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	alice := servertest.Found(t, p.start(t).URL)
	there := p.start(t).URL.Endpoint()
	bob, carol, dave := alice.Invite(there), alice.Invite(there), alice.Invite(there)
	block := storetest.Blocks(1, 100)[0]
	check.OK(t, alice.Put(block))
	check.Must(bob.Get(t.Context(), block.Name))(t)

	check.OK(t, dave.Write("busy"))
	wantKind(t, alice.Remove(dave, ustor.Mark{}), fault.Conflict)
	wantKind(t, dave.Write("still busy"), fault.Offline, "an admin is changing")

	check.OK(t, bob.Connect())
	for len(bob.Hints) > 0 {
		<-bob.Hints
	}
	check.OK(t, alice.Remove(bob, ustor.Mark{}))
	bob.Hears(wire.TypeAppended)
	_, err := bob.Get(t.Context(), block.Name)
	wantKind(t, err, fault.Refused, "not a member")
	wantKind(t, bob.Put(block), fault.Refused)
	wantKind(t, bob.Write("late"), fault.Refused)
	wantKind(t, carol.Put(block), fault.Conflict, "new key")

	check.OK(t, carol.Write("none of bob's business"))
	check.Must(alice.InviteGuest())(t)
	_, before := bob.Hears(wire.TypeAppended)
	check.Equal(t, len(before), 0)
	check.OK(t, bob.ExtendRoster(t.Context(), bob.Known))
	check.Equal(t, bob.Known.Head().Length, alice.Known.Head().Length-1)
}

func TestStoppingFinishesRequests(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	s := p.start(t)
	alice := servertest.Found(t, s.URL)
	idle := alice.Invite(s.URL.Endpoint())
	p.change(func() {
		p.beforePut = func() {
			go s.Stop()
			<-idle.Closed()
		}
	})
	check.OK(t, alice.Put(storetest.Blocks(1, 100)...))
	<-alice.Closed()
	wantKind(t, alice.Connect(), fault.Offline)
}

func TestOnlyTheRecordedStoreIsServed(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	p.start(t).Stop()
	_, err := server.Open(t.Context(), p.dir, server.Options{})
	check.Fails(t, err, "the pool store, not the local one")
}
