package device

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/memnet"
	"github.com/faustfs/faustfs/internal/wire"
)

// A roamer is alice's laptop and her server, in memory and on virtual time. The server has started at "old:1".
type roamer struct {
	*Device
	t             *testing.T
	network       *memnet.Network
	laptop        *memnet.Host
	data          server.DataDir
	dir           home.Dir
	closed, stops func()
}

func roam(t *testing.T, test func(*testing.T, *roamer)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		r := &roamer{t: t, network: &memnet.Network{}, data: server.DataDir(t.TempDir()), closed: func() {}}
		r.laptop = r.network.Host("laptop", memnet.Link{})
		r.stops = r.serves(r.data, []wire.Address{"old:1"})
		r.dir = check.Must(r.newcomer().Create(t.Context(), "team", "alice", check.Must(r.data.URL("old:1"))(t)))(t)
		r.reopens()
		r.isAt("old:1")
		test(t, r)
	})
}

func (r *roamer) newcomer() membership.Newcomer {
	return membership.Newcomer{Home: home.Home(r.t.TempDir()), Network: r.laptop}
}

func (r *roamer) serves(data server.DataDir, at []wire.Address, advertised ...wire.Address) (stop func()) {
	s := check.Must(server.Open(r.t.Context(), data, server.Options{Log: slog.New(slog.DiscardHandler), Advertised: advertised}))(r.t)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	for _, address := range at {
		listener := check.Must(r.network.Host("server", memnet.Link{}).Listen(ctx, string(address)))(r.t)
		serving.Go(func() { s.Serve(ctx, listener) })
	}
	stop = sync.OnceFunc(func() {
		cancel()
		serving.Wait()
		check.OK(r.t, s.Close())
	})
	r.t.Cleanup(stop)
	return stop
}

func (r *roamer) serverMoves(to wire.Address, advertised ...wire.Address) {
	r.stops()
	r.stops = r.serves(r.data, []wire.Address{to}, advertised...)
}

func (r *roamer) reopens(detour ...wire.Address) {
	r.closed()
	r.Device, r.closed = open(r.t, r.dir, Options{Network: r.laptop, Addresses: detour})
}

func (r *roamer) isAt(want string) {
	r.t.Helper()
	synctest.Wait()
	check.OK(r.t, r.Exchange.Refresh(r.t.Context()))
	check.Equal(r.t, r.Status(r.t.Context()).Server, want)
}

func (r *roamer) sets(key settings.Key, text string) { check.OK(r.t, r.Tuner.Set(key, &text)) }

// silence has an address take connections, and never answer.
func (r *roamer) silence(address string) {
	check.Must(r.network.Host("void", memnet.Link{State: memnet.Silent}).Listen(r.t.Context(), address))(r.t)
}

func TestAnAddressThatHasWorkedIsAFallback(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		r.serverMoves("new:1")
		r.silence("old:1")
		r.reopens("wrong:1", "new:1")
		r.isAt("new:1")
		r.reopens()
		start := time.Now()
		r.isAt("new:1")
		check.Equal(t, time.Since(start) < 2*time.Second, true)
		check.Equal(t, r.Member.State().Server.Addresses, []wire.Address{"old:1", "new:1"})

		text := check.Must(r.Admin.Invite(t.Context(), membership.Terms{Name: "bob"}))(t)
		check.Equal(t, check.Must(membership.ParseInvitation([]byte(text)))(t).Server.Addresses, []wire.Address{"new:1", "old:1"})
		r.reopens("wrong:1") // a flag allows no other address
		check.Fails(t, r.Exchange.Refresh(t.Context()), "wrong:1")
	})
}

func TestAdvertisedAddressesAreKept(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		r.serverMoves("old:1", "b:1", "c:1")
		r.isAt("old:1")
		paperKey := check.Must(r.Admin.Invite(t.Context(), membership.Terms{Name: "paper"}))(t)
		for _, standby := range []wire.Address{"b:1", "c:1"} { // which advertise nothing
			r.closed()
			r.serverMoves(standby)
			r.reopens()
			r.isAt(string(standby))
		}
		check.Must(r.newcomer().Join(t.Context(), []byte(paperKey), ""))(t)
		r.serverMoves("c:1", "d:1")
		r.isAt("c:1")
		check.Equal(t, r.Member.State().Part.Advertised, []wire.Address{"d:1"})
	})
}

func TestTheServerSettingIsFollowedAtOnceAndEndsWithTheGeneration(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		text := check.Must(r.Admin.Invite(t.Context(), membership.Terms{Name: "bob"}))(t)
		bobs := r.network.Host("bob", memnet.Link{})
		bob, _ := open(t, check.Must(r.newcomer().Join(t.Context(), []byte(text), ""))(t), Options{Network: bobs})
		r.stops()
		r.stops = r.serves(r.data, []wire.Address{"old:1", "tunnel:1"})
		r.isAt("old:1")
		r.sets(settings.Server, "tunnel:1")
		r.isAt("tunnel:1")

		other := server.DataDir(t.TempDir())
		r.serves(other, []wire.Address{"other:1", "outside:1"}, "standby:1")
		ticket := check.Must(r.Recovery.Recover(t.Context(), check.Must(other.URL("other:1"))(t)))(t).Ticket
		r.reopens()
		check.Equal(t, r.Settings.Stored(settings.Server), nil)
		check.Equal(t, r.Member.State().Server.Addresses, []wire.Address{"other:1", "standby:1"})

		// Bob cannot reach the ticket's addresses, and names another.
		bobs.Route("other:1", "nowhere:1")
		check.OK(t, bob.Tuner.Set(settings.Server, new("tunnel:1,outside:1")))
		check.Must(bob.Recovery.Follow(t.Context(), []byte(ticket)))(t)
		check.Equal(t, bob.Member.State().Server.Addresses, []wire.Address{"other:1", "standby:1", "outside:1"})
	})
}

func TestASlowLinkIsNeverOffline(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		for _, name := range []string{"b", "c", "d", "e", "f", "g"} { // each has a register to be read
			check.Must(r.newcomer().Join(t.Context(), []byte(check.Must(r.Admin.Invite(t.Context(), membership.Terms{Name: name}))(t)), ""))(t)
		}
		r.closed()
		r.laptop.SetLink(memnet.Link{Delay: 300 * time.Millisecond, Rate: 128_000 / 8})
		r.reopens()
		synctest.Wait()
		check.Equal(t, r.Status(t.Context()).State, status.Online)
		first := check.Must(r.Link.Ready(t.Context()))(t)
		put(t, r.Device, "file")
		check.OK(t, r.Sync(t.Context()))
		check.Equal(t, first.Over(), false)
	})
}

func TestASilentServerIsOfflineAfterALook(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		r.closed()
		r.laptop.SetLink(memnet.Link{State: memnet.Silent})
		r.reopens()
		synctest.Wait()
		start := time.Now()
		check.Equal(t, r.Status(t.Context()).State, status.Offline)
		check.Equal(t, time.Since(start) < 5*time.Second, true)
	})
}

// The old connection stays silent for good, as on another network.
func TestBackWithinSecondsOfAChangeOfNetwork(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		for _, away := range []time.Duration{time.Second, 4 * time.Second, 7 * time.Second, 13 * time.Second, time.Minute} {
			before := check.Must(r.Link.Ready(t.Context()))(t)
			r.laptop.SetLink(memnet.Link{State: memnet.Silent})
			time.Sleep(4*time.Second + away)
			r.laptop.SetLink(memnet.Link{})
			time.Sleep(6 * time.Second)
			if now, err := r.Link.Current(); err != nil || now == before {
				t.Errorf("after %v away: %v", away, err)
			}
		}
	})
}

func TestPersistOutlastsARestartButNoLongOutage(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		const limit = 20 * time.Second
		refresh := func() (time.Duration, error) {
			start := time.Now()
			err := protocol.Persist(t.Context(), r.Link, limit, func() error { return r.Exchange.Refresh(t.Context()) })
			return time.Since(start).Round(time.Second), err
		}
		r.laptop.SetLink(memnet.Link{State: memnet.Refusing})
		time.AfterFunc(15*time.Second, func() { r.laptop.SetLink(memnet.Link{}) })
		check.Equal(t, check.Must(refresh())(t), 15*time.Second)

		r.stops()
		for _, want := range []time.Duration{limit, 0} {
			took, err := refresh()
			check.Equal(t, fault.KindOf(err), fault.Offline)
			check.Equal(t, took, want)
		}
	})
}

func TestCacheSizeIsAFlagThenASettingThenTheLastFlag(t *testing.T) {
	roam(t, func(t *testing.T, r *roamer) {
		limitWith := func(flag int64) int64 {
			r.closed()
			r.Device, r.closed = open(t, r.dir, Options{Isolated: true, CacheSize: flag})
			return r.Blocks.Limit()
		}
		check.Equal(t, []int64{limitWith(2 << 20), limitWith(0)}, []int64{2 << 20, 2 << 20})
		r.sets(settings.CacheSize, "3MiB")
		check.Equal(t, []int64{r.Blocks.Limit(), limitWith(4 << 20), limitWith(0)}, []int64{3 << 20, 4 << 20, 3 << 20})
		check.OK(t, r.Tuner.Set(settings.CacheSize, nil))
		check.Equal(t, []int64{r.Blocks.Limit(), limitWith(0)}, []int64{DefaultCacheSize, DefaultCacheSize})
	})
}
