package wire

import (
	"context"
	"fmt"
	"net"

	"github.com/faustfs/faustfs/internal/fault"
)

// A Network carries connections. It is TCP, but in a simulator.
type Network interface {
	Dial(context.Context, Address) (net.Conn, error)
	Listen(ctx context.Context, address string) (net.Listener, error)
}

// TCP is the real Network.
type TCP struct{}

// Dial implements Network.
func (TCP) Dial(ctx context.Context, address Address) (net.Conn, error) {
	dialer := net.Dialer{Timeout: handshakeTimeout, KeepAlive: -1}
	return dialer.DialContext(ctx, "tcp", string(address))
}

// Listen implements Network.
func (TCP) Listen(ctx context.Context, address string) (net.Listener, error) {
	return Listen(ctx, address)
}

// Listen listens on HOST:PORT. With no host it takes loopback, so that nothing
// faces the network unless someone says so.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fault.New(fault.Usage, "cannot listen on %q; write HOST:PORT, such as 0.0.0.0:7447", address)
	}
	network := "tcp"
	switch host {
	case "":
		host = "127.0.0.1"
	case "0.0.0.0":
		network = "tcp4"
	}
	listener, err := new(net.ListenConfig).Listen(ctx, network, net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("%w; stop what is using that address, or choose another", err)
	}
	return listener, nil
}
