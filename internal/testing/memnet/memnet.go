// Package memnet is a network in memory, whose links can be slow or cut. All its
// waits let virtual time (testing/synctest) go on.
package memnet

import (
	"context"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/wire"
)

// A Network connects hosts. The zero Network is ready for use.
type Network struct {
	mu        sync.Mutex // guards all hosts and connections too
	listeners map[wire.Address]*listener
}

// A Link is how a host is attached.
type Link struct {
	// Delay is what each byte takes on its way, in either direction.
	Delay time.Duration
	// Rate bounds each connection, in bytes a second, unless it is 0.
	Rate int
	// Shared has Rate bound all connections together, behind one queue of any length in each direction.
	Shared bool
	State  State
}

// A State says whether a link carries anything.
type State int

// The states of a link.
const (
	Up State = iota
	// Refusing resets all connections, and refuses new ones.
	Refusing
	// Silent drops everything. A connection that has lost bytes stays silent for good.
	Silent
)

// A Host is one machine on a Network. It is a wire.Network.
type Host struct {
	network  *Network
	name     string
	link     Link
	routes   map[wire.Address]wire.Address
	conns    map[*conn]bool
	drained  time.Time
	up, down direction
}

// A direction is one way of a host's link.
type direction struct {
	busy  time.Time // until when, if it is shared
	bytes int64
}

// Traffic returns the bytes that the host has sent, and those that have been sent to it.
func (h *Host) Traffic() (up, down int64) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return h.up.bytes, h.down.bytes
}

// Host adds a host.
func (n *Network) Host(name string, link Link) *Host {
	return &Host{network: n, name: name, link: link, routes: map[wire.Address]wire.Address{}, conns: map[*conn]bool{}}
}

// SetLink changes the host's link. What is on its way still arrives, unless the link is Refusing.
func (h *Host) SetLink(link Link) {
	h.network.mu.Lock()
	h.link = link
	h.network.mu.Unlock()
	if link.State == Refusing {
		h.Reset()
	}
}

// Reset breaks the host's connections at both ends, and drops what is on its way.
func (h *Host) Reset() {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.up.busy, h.down.busy = time.Time{}, time.Time{}
	for c := range h.conns {
		c.reset()
		c.peer.reset()
	}
}

// Route has the host reach another listener when it next dials an address.
func (h *Host) Route(dialled, reached wire.Address) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	h.routes[dialled] = reached
}

// Drained returns a time by which all that the host has sent so far has arrived, if it ever does.
func (h *Host) Drained() time.Time {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return h.drained
}

// Dial implements wire.Network. It takes no time. Over a Silent link it gives a silent connection.
func (h *Host) Dial(_ context.Context, to wire.Address) (net.Conn, error) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	if routed, ok := h.routes[to]; ok {
		to = routed
	}
	l := h.network.listeners[to]
	if l == nil || h.link.State == Refusing || l.host.link.State == Refusing {
		return nil, syscall.ECONNREFUSED
	}
	near, far := connect(h, l)
	if h.link.State == Silent || l.host.link.State == Silent {
		near.silent = true
		delete(l.host.conns, far)
	} else {
		l.waiting = append(l.waiting, far)
		l.news.Send()
	}
	return near, nil
}

// Listen implements wire.Network.
func (h *Host) Listen(_ context.Context, at string) (net.Listener, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners[wire.Address(at)] != nil {
		return nil, syscall.EADDRINUSE
	}
	if n.listeners == nil {
		n.listeners = map[wire.Address]*listener{}
	}
	n.listeners[wire.Address(at)] = newListener(h, address(at))
	return n.listeners[wire.Address(at)], nil
}
