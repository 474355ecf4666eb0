package memnet

import (
	"net"

	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

type address string

func (address) Network() string  { return "memory" }
func (a address) String() string { return string(a) }

// A listener is for one goroutine that accepts.
type listener struct {
	host    *Host
	address address
	news    wait.Nudge
	waiting []*conn
	closed  bool
}

func newListener(h *Host, at address) *listener {
	return &listener{host: h, address: at}
}

func (l *listener) Addr() net.Addr { return l.address }

func (l *listener) Accept() (net.Conn, error) {
	mu := &l.host.network.mu
	mu.Lock()
	defer mu.Unlock()
	for len(l.waiting) == 0 {
		if l.closed {
			return nil, net.ErrClosed
		}
		mu.Unlock()
		<-l.news.Sent()
		mu.Lock()
	}
	c := l.waiting[0]
	l.waiting = l.waiting[1:]
	return c, nil
}

func (l *listener) Close() error {
	n := l.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if !l.closed {
		delete(n.listeners, wire.Address(l.address))
	}
	for _, c := range l.waiting {
		c.peer.reset()
	}
	l.closed, l.waiting = true, nil
	l.news.Send()
	return nil
}
