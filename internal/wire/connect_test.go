package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/proxytest"
)

func TestRace(t *testing.T) {
	// A runner shows life, ends and succeeds as it says.
	type runner struct {
		alive, ends time.Duration
		ok          bool
	}
	const s = time.Second
	for name, c := range map[string]struct {
		runners []runner
		winner  int
		took    time.Duration
	}{
		"the first is in time": {[]runner{{0, s / 2, true}, {0, 0, true}}, 0, s / 2},
		"the first fails":      {[]runner{{0, 0, false}, {0, 0, true}}, 1, 0},
		"two are silent":       {[]runner{{0, 9 * s, false}, {0, 9 * s, true}, {0, 0, true}}, 2, s + shortLead},
		"the first is slow":    {[]runner{{s / 2, 3 * s, true}, {0, 0, true}}, 0, 3 * s},
		"the first gets stuck": {[]runner{{s / 2, 9 * s, true}, {0, 0, true}}, 1, s/2 + longLead},
		"only the slow works":  {[]runner{{0, 4 * s, true}, {0, 0, false}}, 0, 4 * s},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				start, open := time.Now(), make(chan int, len(c.runners))
				winner, failures := race[int]{ways: len(c.runners), lead: s, drop: func(int) { <-open },
					try: func(_ context.Context, n int, alive func()) (int, error) {
						r := c.runners[n]
						if r.alive > 0 {
							time.AfterFunc(r.alive, alive)
						}
						if time.Sleep(r.ends); !r.ok {
							return 0, errors.New("no")
						}
						open <- n
						return n, nil
					},
				}.run(t.Context())
				check.Equal(t, fmt.Sprint(winner, failures, time.Since(start)), fmt.Sprint(c.winner, []error{}, c.took))
				time.Sleep(time.Minute)
				check.Equal(t, len(open), 1)
			})
		})
	}
}

// nameServer answers every question with 127.0.0.1, or with an error code, or with none not at all.
func nameServer(t *testing.T, code *dnsmessage.RCode) *net.Resolver {
	conn := check.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))(t)
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for packet := make([]byte, 1500); code != nil; {
			var m dnsmessage.Message
			n, from, err := conn.ReadFrom(packet)
			if err != nil || m.Unpack(packet[:n]) != nil {
				return
			}
			m.Response, m.RecursionAvailable, m.RCode = true, true, *code
			if q := m.Questions[0]; q.Type == dnsmessage.TypeA && *code == dnsmessage.RCodeSuccess {
				m.Answers = []dnsmessage.Resource{{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}}}}
			}
			answer, _ := m.Pack()
			_, _ = conn.WriteTo(answer, from)
		}
	}()
	return resolverAt(netip.MustParseAddrPort(conn.LocalAddr().String()))
}

func TestADeadNameServerIsPassedOver(t *testing.T) {
	t.Parallel()
	_, port, _ := net.SplitHostPort(string(greeter(t, newIdentity(), nil).Addresses[0]))
	address, good := Address("files.test.:"+port), nameServer(t, new(dnsmessage.RCodeSuccess))
	ctx, cancel := context.WithTimeout(t.Context(), dialTimeout) // which the dead one alone would take
	defer cancel()
	check.OK(t, check.Must(dialTCP(ctx, address, []*net.Resolver{nameServer(t, nil), nameServer(t, nil), good}))(t).Close())

	_, err := dialTCP(t.Context(), address, []*net.Resolver{nameServer(t, new(dnsmessage.RCodeNameError)), good})
	check.Fails(t, err, "no such host")
}

func TestNameServers(t *testing.T) {
	found := nameServers("# nameserver 127.0.0.9\nsearch a\nnameserver\nnameserver x\nnameserver 127.0.0.2 # one\nnameserver\t::1\nnameserver 127.0.0.3\nnameserver 127.0.0.4")
	check.Equal(t, fmt.Sprint(found), "[127.0.0.2:53 [::1]:53 127.0.0.3:53]")
}

func TestAddressFamiliesTakeTurns(t *testing.T) {
	var ips []net.IPAddr
	for _, text := range []string{"::1", "::2", "::3", "127.0.0.1"} {
		ips = append(ips, net.IPAddr{IP: net.ParseIP(text)})
	}
	check.Equal(t, alternate(ips), []net.IPAddr{ips[0], ips[3], ips[1], ips[2]})
}

func newIdentity() *crypto.Identity { return crypto.NewIdentity(crypto.NewSecret()) }

// greeter plays a server on loopback that welcomes everyone, or gives a refusal.
func greeter(t *testing.T, id *crypto.Identity, refusal error, advertised ...Address) Endpoint {
	listener, credentials := check.Must(Listen(t.Context(), "127.0.0.1:0"))(t), check.Must(NewCredentials(id))(t)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		Serve(t.Context(), listener, credentials, func(crypto.PublicKey) error { return nil }, func(c *Conn) {
			for f, err := c.Read(MaxGreeting); err == nil; f, err = c.Read(MaxGreeting) {
				_ = c.Respond(f.ID, WelcomeFormat.Encode(Welcome{Addresses: advertised}), refusal)
			}
		})
	})
	return Endpoint{[]Address{Address(listener.Addr().String())}, id.Public()}
}

func connectOver(t *testing.T, network Network, key crypto.PublicKey, addresses ...Address) (*Client, error) {
	c, err := Connect(t.Context(), check.Must(NewCredentials(newIdentity()))(t).Over(network), Endpoint{addresses, key}, Hello{}, nil)
	if err == nil {
		c.Close()
	}
	return c, err
}

func TestTheErrorThatSaysMost(t *testing.T) {
	id := newIdentity()
	standby := greeter(t, id, fault.New(fault.Offline, "standing by")).Addresses[0]
	refusing := greeter(t, id, fault.New(fault.Refused, "not you")).Addresses[0]
	stranger := greeter(t, newIdentity(), nil).Addresses[0]
	for want, addresses := range map[string][]Address{"standing by": {standby, stranger}, "not you": {standby, stranger, refusing}, "not the expected": {stranger}, "no address": nil} {
		_, err := connectOver(t, nil, id.Public(), addresses...)
		check.Fails(t, err, want)
	}
}

// Programs wait out a server that is offline, and give up on one that refuses them.
func TestAStrangerDoesNotSpeakForAServerThatIsAway(t *testing.T) {
	key, stranger, proxy := newIdentity().Public(), greeter(t, newIdentity(), nil).Addresses[0], proxytest.Start(t, "http")
	proxy.Lead("intercepted.test:1", string(stranger))
	network := proxied{&recorder{}, func() Proxy { return Proxy{} }, environment("HTTPS_PROXY", proxy.URL)}
	for _, c := range []struct {
		addresses []Address
		want      fault.Kind
	}{
		{[]Address{stranger, "away.test:1"}, fault.Offline},
		{[]Address{"away.test:1", stranger}, fault.Offline},
		{[]Address{"intercepted.test:1"}, fault.Offline},
		{[]Address{stranger}, fault.Refused},
	} {
		_, err := connectOver(t, network, key, c.addresses...)
		if fault.KindOf(err) != c.want || !strings.Contains(fmt.Sprint(err), "not the expected") {
			t.Errorf("%v: got kind %d: %v", c.addresses, fault.KindOf(err), err)
		}
	}
}

func TestAdvertisedAddressesAreNotTrusted(t *testing.T) {
	list := []Address{"", "a.test", "a.test:1\r\nHost: b", "\x1b[2J:1", Address(strings.Repeat("a", 256) + ":1"), Address("a:" + strings.Repeat("0", 99) + "1"), "0.test:1"}
	for n := range 4000 {
		list = append(list, Address(fmt.Sprintf("%d.test:1", n)))
	}
	server := greeter(t, newIdentity(), nil, list...)
	check.Equal(t, check.Must(connectOver(t, nil, server.Key, server.Addresses...))(t).Welcome.Addresses, list[7:7+MaxAddresses])
}

// A recorder is a Network that notes what is dialled, and reaches nothing but 127.0.0.1.
type recorder struct {
	TCP
	dialled sync.Map
}

func (r *recorder) Dial(ctx context.Context, address Address) (net.Conn, error) {
	if r.dialled.Store(address, true); !strings.HasPrefix(string(address), "127.0.0.1:") {
		return nil, errors.New("no such host")
	}
	return r.TCP.Dial(ctx, address)
}

func TestTheProxySettingAllowsNoOtherWay(t *testing.T) {
	for _, scheme := range proxytest.Schemes {
		server, proxy, other, network := greeter(t, newIdentity(), nil), proxytest.Start(t, scheme), proxytest.Start(t, scheme), &recorder{}
		direct := server.Addresses[0]
		proxy.Lead("hidden.test:1", string(direct))
		other.Lead(string(direct), string(direct))
		through := func(url string, address Address) error {
			only := check.Must(ParseProxy(url))(t)
			_, err := connectOver(t, proxied{network, func() Proxy { return only }, environment("ALL_PROXY", other.URL)}, server.Key, address)
			if err != nil && (!fault.Is(err, fault.Offline) || strings.Contains(err.Error(), proxytest.Password)) {
				t.Errorf("%s: %v", scheme, err)
			}
			return err
		}
		check.OK(t, through(proxy.URL, "hidden.test:1"))
		check.Fails(t, through(proxy.URL, direct), "the proxy", "makes no connection")
		check.Fails(t, through(strings.Replace(proxy.URL, "@", "-not@", 1), "hidden.test:1"), "password")
		check.Fails(t, through(proxy.URL, "hidden.test:1 HTTP/1.1\r\nA: b"), "not an address")
		network.dialled.Range(func(address, _ any) bool {
			check.Contains(t, proxy.URL, fmt.Sprint(address))
			return true
		})
		check.Fails(t, through(scheme+"://me:"+proxytest.Password+"@gone.test", direct), "gone.test", "does not answer")
	}
}

func environment(pairs ...string) func(string) string {
	return func(name string) string {
		for n := 0; n < len(pairs); n += 2 {
			if pairs[n] == name {
				return pairs[n+1]
			}
		}
		return ""
	}
}

func TestTheEnvironmentsProxyIsTriedBeside(t *testing.T) {
	for _, scheme := range proxytest.Schemes {
		server, proxy := greeter(t, newIdentity(), nil), proxytest.Start(t, scheme)
		mute := check.Must(Listen(t.Context(), "127.0.0.1:0"))(t) // as a firewall that takes connections, and passes nothing on
		defer mute.Close()
		network := proxied{&recorder{}, func() Proxy { return Proxy{} }, environment("HTTPS_PROXY", "gone.test:1", "all_proxy", proxy.URL)}
		for _, address := range []Address{"hidden.test:1", Address(mute.Addr().String())} {
			proxy.Lead(string(address), string(server.Addresses[0]))
			check.Must(connectOver(t, network, server.Key, address))(t)
		}
		check.Must(connectOver(t, network, server.Key, server.Addresses...))(t) // which the proxy refuses
	}
}

func TestProxiesOfTheEnvironment(t *testing.T) {
	const far = "[http://far.test:3128]"
	for _, c := range []struct {
		address       Address
		proxy, exempt string
		want          string
	}{
		{"a.test:1", "far.test:3128", "", far},
		{"a.test:1", "ftp://far.test", "", "[]"},
		{"127.0.0.2:1", "far.test:3128", "", "[]"},
		{"127.0.0.2:1", "socks5h://localhost", "", "[socks5h://localhost:1080]"},
		{"a.test:1", "far.test:3128", "*", "[]"},
		{"files.A.test:1", "far.test:3128", "b.test, .a.test", "[]"},
		{"ba.test:1", "far.test:3128", "a.test,,", far},
		{"a.test:1", "far.test:3128", "a.test:2", far},
		{"192.0.2.7:1", "far.test:3128", "192.0.2.0/24", "[]"},
	} {
		if got := fmt.Sprint(fromEnvironment(environment("https_proxy", c.proxy, "HTTP_PROXY", c.proxy, "no_proxy", c.exempt), c.address)); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestListeningWithNoHostTakesBothFamilies(t *testing.T) {
	if probe, err := Listen(t.Context(), "[::1]:0"); err != nil {
		t.Skip(err)
	} else {
		check.OK(t, probe.Close())
	}
	listener := check.Must(Listen(t.Context(), ":0"))(t)
	defer listener.Close()
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		check.OK(t, check.Must(TCP{}.Dial(t.Context(), Address(fmt.Sprintf("%s:%d", host, listener.Addr().(*net.TCPAddr).Port))))(t).Close())
	}
}
