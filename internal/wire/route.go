package wire

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
)

// A route is one way to an address: through a proxy, or with none straight.
type route struct {
	network Network
	proxy   Proxy
}

func (r route) dial(ctx context.Context, address Address) (net.Conn, error) {
	if r.proxy == (Proxy{}) {
		return r.network.Dial(ctx, address)
	}
	return r.proxy.dial(ctx, r.network, address)
}

// A proxied is a Network that knows of proxies.
type proxied struct {
	Network
	only   func() Proxy
	getenv func(string) string
}

// Proxied returns a network whose connections all go through the proxy that only returns at the
// time. While that is none, they go straight. If network is nil it is TCP, and the proxies that
// the environment names are tried beside the straight way.
func Proxied(network Network, only func() Proxy) Network {
	if network == nil {
		return proxied{TCP{}, only, os.Getenv}
	}
	return proxied{network, only, func(string) string { return "" }}
}

// Dial implements Network, by the first route. Credentials try them all, as only
// a handshake shows which one leads to the other end.
func (p proxied) Dial(ctx context.Context, address Address) (net.Conn, error) {
	return routes(p, address)[0].dial(ctx, address)
}

func routes(network Network, address Address) []route {
	p, ok := network.(proxied)
	if !ok {
		return []route{{network: network}}
	}
	all := []route{{p.Network, p.only()}}
	if all[0].proxy == (Proxy{}) {
		for _, proxy := range fromEnvironment(p.getenv, address) {
			all = append(all, route{p.Network, proxy})
		}
	}
	return all
}

// fromEnvironment leaves out what is no proxy that this program speaks to, and asks
// none on another machine for this one's loopback.
func fromEnvironment(getenv func(string) string, address Address) (found []Proxy) {
	if exempt(cmp.Or(getenv("NO_PROXY"), getenv("no_proxy")), address) {
		return nil
	}
	for _, name := range []string{"HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy", "HTTP_PROXY", "http_proxy"} {
		text := getenv(name)
		if !strings.Contains(text, "://") {
			text = "http://" + text
		}
		if p, err := ParseProxy(text); err == nil && !slices.Contains(found, p) && (p.address.loopback() || !address.loopback()) {
			found = append(found, p)
		}
	}
	return found
}

// exempt reports whether a list of hosts, domains and networks, as in NO_PROXY, has an address.
func exempt(list string, address Address) bool {
	host, _, _ := net.SplitHostPort(strings.ToLower(string(address)))
	ip, _ := netip.ParseAddr(host)
	return slices.ContainsFunc(strings.Split(strings.ToLower(list), ","), func(entry string) bool {
		entry = strings.TrimSpace(entry)
		network, _ := netip.ParsePrefix(entry)
		domain := strings.TrimLeft(entry, "*.")
		return entry == "*" || network.Contains(ip) || strings.EqualFold(entry, string(address)) || domain != "" && strings.HasSuffix("."+host, "."+domain)
	})
}

func (a Address) loopback() bool {
	host, _, _ := net.SplitHostPort(string(a))
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}
