package wire

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
)

// A Network carries connections. It is TCP, but in a simulator.
type Network interface {
	Dial(context.Context, Address) (net.Conn, error)
	Listen(ctx context.Context, address string) (net.Listener, error)
}

// TCP is the real Network.
type TCP struct{}

// Each step of connecting has its own time, so that a slow one takes none from the next.
const (
	lookupTimeout = 6 * time.Second
	dialTimeout   = 5 * time.Second
)

// Dial implements Network.
func (TCP) Dial(ctx context.Context, address Address) (net.Conn, error) {
	return dialTCP(ctx, address, resolvers())
}

func dialTCP(ctx context.Context, address Address, resolvers []*net.Resolver) (net.Conn, error) {
	host, port, err := net.SplitHostPort(string(address))
	if err != nil {
		return nil, err
	}
	ips, err := resolve(ctx, host, resolvers)
	if err != nil {
		return nil, err
	}
	conn, failures := race[net.Conn]{ways: len(ips), lead: shortLead, drop: func(c net.Conn) { _ = c.Close() },
		try: func(ctx context.Context, n int, _ func()) (net.Conn, error) {
			dialer := net.Dialer{Timeout: dialTimeout, KeepAlive: -1}
			return dialer.DialContext(ctx, "tcp", net.JoinHostPort(ips[n].String(), port))
		},
	}.run(ctx)
	return conn, cmp.Or(failures...)
}

// Listen implements Network.
func (TCP) Listen(ctx context.Context, address string) (net.Listener, error) {
	return Listen(ctx, address)
}

// Listen listens on HOST:PORT. With no host it takes all of the machine's addresses, IPv4 and IPv6.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fault.New(fault.Usage, "cannot listen on %q; write HOST:PORT, or :7447 for all of this machine's addresses", address)
	}
	network := "tcp"
	if host == "0.0.0.0" {
		network = "tcp4"
	}
	listener, err := new(net.ListenConfig).Listen(ctx, network, net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("%w; stop what is using that address, or choose another", err)
	}
	return listener, nil
}
