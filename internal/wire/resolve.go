package wire

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"
)

const (
	// resolverLead is how long a name server may be silent before the next is asked too.
	resolverLead   = time.Second
	maxNameServers = 3
	maxHostIPs     = 8
)

// resolvers returns the system's, and one for each of its name servers after the first.
func resolvers() []*net.Resolver {
	all := []*net.Resolver{net.DefaultResolver}
	text, _ := os.ReadFile("/etc/resolv.conf")
	if servers := nameServers(string(text)); len(servers) > 1 {
		for _, server := range servers[1:] {
			all = append(all, resolverAt(server))
		}
	}
	return all
}

func nameServers(configuration string) (servers []netip.AddrPort) {
	for line := range strings.Lines(configuration) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == "nameserver" && len(servers) < maxNameServers {
			if ip, err := netip.ParseAddr(fields[1]); err == nil {
				servers = append(servers, netip.AddrPortFrom(ip, 53))
			}
		}
	}
	return servers
}

func resolverAt(server netip.AddrPort) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server.String())
	}}
}

// resolve returns a host's addresses from the first resolver that has any, with IPv4
// and IPv6 taking turns. If the first says that there is no such host, that stands.
func resolve(ctx context.Context, host string, resolvers []*net.Resolver) ([]net.IPAddr, error) {
	ctx, settle := context.WithCancel(ctx)
	defer settle()
	ips, failures := race[[]net.IPAddr]{ways: len(resolvers), lead: resolverLead, drop: func([]net.IPAddr) {},
		try: func(ctx context.Context, n int, _ func()) ([]net.IPAddr, error) {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
			defer cancel()
			ips, err := resolvers[n].LookupIPAddr(ctx, host)
			if answer, ok := errors.AsType[*net.DNSError](err); ok && answer.IsNotFound && n == 0 {
				settle()
			}
			return ips, err
		},
	}.run(ctx)
	if failures != nil {
		return nil, failures[0]
	} else if len(ips) == 0 {
		return nil, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
	}
	return alternate(ips), nil
}

func alternate(ips []net.IPAddr) (mixed []net.IPAddr) {
	var families [2][]net.IPAddr
	for _, ip := range ips {
		if (ip.IP.To4() == nil) == (ips[0].IP.To4() == nil) {
			families[0] = append(families[0], ip)
		} else {
			families[1] = append(families[1], ip)
		}
	}
	for n := range ips {
		for _, family := range families {
			if n < len(family) && len(mixed) < maxHostIPs {
				mixed = append(mixed, family[n])
			}
		}
	}
	return mixed
}
