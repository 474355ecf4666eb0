package server_test

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
	"github.com/faustfs/faustfs/internal/wire"
)

func startLimited(t *testing.T, change func(*server.Limits)) (*servertest.Running, *servertest.Member) {
	t.Helper()
	limits := server.DefaultLimits
	change(&limits)
	s := servertest.Start(t, "", server.Options{Limits: limits})
	return s, servertest.Found(t, s.URL)
}

// fill connects until the server refuses.
func fill(t *testing.T, greet func() (*wire.Client, error)) (last *wire.Client, err error) {
	t.Helper()
	for range 20 {
		c, err := greet()
		if err != nil {
			return last, err
		}
		last = c
	}
	return last, nil
}

func again(t *testing.T, m *servertest.Member) func() (*wire.Client, error) {
	return func() (*wire.Client, error) { return servertest.Greet(t, m.Identity, m.Server, m.Hello(), nil) }
}

func TestConnectionLimits(t *testing.T) {
	t.Parallel()
	for refusal, change := range map[string]func(*server.Limits){
		"4 connections for one device": func(l *server.Limits) { l.PerKey = 4 },
		"5 connections for one volume": func(l *server.Limits) { l.Connections = 10 },
	} {
		s, alice := startLimited(t, change)
		last, err := fill(t, again(t, alice))
		wantKind(t, err, fault.Offline, refusal)
		check.OK(t, servertest.Found(t, s.URL).Write("another volume goes on"))
		last.Close()
		rig.Eventually(t, func() error { return errorOf(again(t, alice)()) })
	}
	for refusal, change := range map[string]func(*server.Limits){
		"3 connections that create": func(l *server.Limits) { l.Founders = 3 },
		"limit of 6 connections;":   func(l *server.Limits) { l.Connections = 6 },
	} {
		s, alice := startLimited(t, change)
		_, _ = fill(t, again(t, alice))
		_, err := fill(t, func() (*wire.Client, error) {
			return servertest.Greet(t, servertest.NewIdentity(), s.URL.Endpoint(), wire.Hello{Token: &s.URL.Token}, nil)
		})
		wantKind(t, err, fault.Offline, refusal)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func silent(t *testing.T, s *servertest.Running, count int) (all []net.Conn) {
	t.Helper()
	for range count {
		conn := check.Must(new(net.Dialer).DialContext(t.Context(), "tcp", string(s.URL.Address)))(t)
		t.Cleanup(func() { conn.Close() })
		all = append(all, conn)
	}
	return all
}

func TestSilentConnectionsKeepNoMemberOut(t *testing.T) {
	t.Parallel()
	s, alice := startLimited(t, func(l *server.Limits) { l.Arriving = 4 })
	oldest := silent(t, s, 8)[0]
	check.OK(t, alice.Connect())
	check.OK(t, oldest.SetReadDeadline(time.Now().Add(time.Second))) // it was ended before alice was let in
	check.Is(t, errorOf(oldest.Read(make([]byte, 1))), io.EOF)
}

func TestOneAddressIsTurnedAway(t *testing.T) {
	t.Parallel()
	s, alice := startLimited(t, func(l *server.Limits) { l.ArrivingPerAddress = 4 })
	waiting := silent(t, s, 4)
	wantKind(t, errorOf(again(t, alice)()), fault.Offline, "too many new connections")
	check.OK(t, alice.Write("those who are in go on"))

	check.OK(t, waiting[0].SetReadDeadline(time.Now().Add(rig.Patience)))
	if _, err := waiting[0].Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("a connection that says nothing was kept")
	}
	rig.Eventually(t, alice.Connect)
}

func TestRates(t *testing.T) {
	t.Parallel()
	s, alice := startLimited(t, func(l *server.Limits) {
		l.Arrivals, l.Requests, l.Visits, l.Creations = server.Rate{Burst: 10}, server.Rate{Burst: 5}, server.Rate{Burst: 2}, server.Rate{Burst: 1}
	})
	id := servertest.NewIdentity()
	founder := check.Must(servertest.Greet(t, id, s.URL.Endpoint(), wire.Hello{Token: &s.URL.Token}, nil))(t)
	e := check.Must(roster.Found(id, s.URL.Key, "second", "bob", roster.NewestFormat, time.Now()))(t)
	for _, refusal := range []string{"too many volumes", "too many volumes", "faster than"} {
		wantKind(t, errorOf(founder.Found(t.Context(), nil, e)), fault.Offline, refusal)
	}
	for range 4 { // after the one for the roster
		check.Must(alice.Usage(t.Context()))(t)
	}
	wantKind(t, errorOf(alice.Usage(t.Context())), fault.Offline, "faster than")
	_, err := fill(t, again(t, alice))
	wantKind(t, err, fault.Offline, "too many new connections")
}

func TestSizes(t *testing.T) {
	t.Parallel()
	s, alice := startLimited(t, func(l *server.Limits) { l.RosterSize = 6000 })
	guest := check.Must(servertest.Greet(t, check.Must(alice.InviteGuest())(t), s.URL.Endpoint(), alice.Hello(), nil))(t)
	check.Fails(t, errorOf(guest.Call(t.Context(), wire.TypeAppend, make([]byte, wire.MaxGreeting+1))), "over the limit of 65536")
	check.Fails(t, errorOf(alice.InviteGuest()), "at most 6000 bytes")

	founder := check.Must(servertest.Greet(t, alice.Identity, s.URL.Endpoint(), wire.Hello{Token: &s.URL.Token}, nil))(t)
	check.Fails(t, errorOf(founder.Found(t.Context(), []roster.Entry{{Body: make([]byte, 6001)}}, roster.Entry{})), "at most 6000 bytes")

	check.Fails(t, errorOf(alice.Call(t.Context(), wire.TypeAppend, append(slices.Repeat([]byte{0x81}, 17), 0))), "nested level 16")
	check.Fails(t, alice.Put(storetest.Blocks(1, blocks.MaxSize+1)...), "block")
	check.OK(t, alice.Put(storetest.Blocks(1, blocks.MaxSize)...))
}

func TestFullVolumeCanBeCleaned(t *testing.T) {
	t.Parallel()
	const quota, margin, reserve = 1 << 20, 1<<20/10 + 16<<20, 1<<20/100 + 8<<20
	s := servertest.Start(t, "", server.Options{Quota: quota})
	alice := servertest.Found(t, s.URL)
	var stored []blocks.Name
	for _, stage := range []struct{ size, ceiling int64 }{{2 << 20, quota + margin}, {wire.SmallUpload, quota + margin + reserve}} {
		var err error
		for n := 0; err == nil && n < 100; n++ {
			block := storetest.Blocks(1, int(stage.size))[0]
			if err = alice.Put(block); err == nil {
				stored = append(stored, block.Name)
			}
		}
		wantKind(t, err, fault.Full, "faustfs gc")
		if u := check.Must(alice.Usage(t.Context()))(t); u.Quota != quota || u.Used > stage.ceiling || u.Used < stage.ceiling-stage.size-100 {
			t.Fatalf("uploads of %d bytes were refused at %+v", stage.size, u)
		}
	}
	check.OK(t, alice.Put())
	check.OK(t, alice.Write("operations go on"))
	check.Must(alice.Get(t.Context(), stored[0]))(t)
	check.OK(t, servertest.Found(t, s.URL).Put(storetest.Blocks(1, 1<<20)...))

	check.OK(t, alice.Delete(t.Context(), stored))
	check.Equal(t, check.Must(alice.Compact(t.Context()))(t), false)
	check.OK(t, alice.Put(storetest.Blocks(1, 1<<20)...))
}

// A member asks for far more than it has room for, and reads none of it.
func TestStalledMemberHoldsUpNobody(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "", server.Options{})
	alice, block := servertest.Found(t, s.URL), storetest.Blocks(1, 1<<20)[0]
	check.OK(t, alice.Put(block))
	bob := alice.Invite(s.URL.Endpoint())
	stalled := check.Must(check.Must(wire.NewCredentials(bob.Identity))(t).Dial(t.Context(), s.URL.Address, wire.Pin(s.URL.Address, s.URL.Key)))(t)
	defer stalled.Close()
	check.OK(t, stalled.Write(wire.TypeHello, 1, wire.HelloFormat.Encode(bob.Hello())))
	for id := range uint32(500) {
		check.OK(t, stalled.Write(wire.TypeGet, id+2, block.Name[:]))
	}
	for range 5 {
		check.OK(t, alice.Write("news for bob"))
		check.Must(alice.Get(t.Context(), block.Name))(t)
	}
}
