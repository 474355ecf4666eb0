// Package peers carries probes between members without the server: straight over
// TLS, or through a shared directory. It does not look into them.
package peers

import (
	"context"
	"errors"
	"net"
	"strconv"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wire"
)

// A Prober is one member's end of an exchange.
type Prober interface {
	// Credentials are the member's own.
	Credentials() wire.Credentials
	// Knows reports whether a key is another member's.
	Knows(crypto.PublicKey) bool
	// Probe returns the member's probe, of at most limit bytes, once all that it vouches for is durable.
	Probe(limit int) ([]byte, error)
	// Probed takes in a probe. An error of kind Failed means that the probe was
	// sound and the server is not, which the sender must hear too.
	Probed([]byte) error
}

// MaxStrangerProbe is the size of probe that every carrier takes. A stranger may be a
// new member, whose probe brings the entries that admit it.
const MaxStrangerProbe = 1 << 20

const (
	typeProbe wire.Type = 64 // a probe → the receiver's probe

	exchangeTimeout = 10 * time.Second
	maxExchanges    = 32
	// The second round shows the listener that the caller has its version.
	rounds = 2
)

func sound(err error) bool { return err == nil || fault.Is(err, fault.Failed) }

// Serve answers probes until ctx ends.
func Serve(ctx context.Context, listener net.Listener, p Prober) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	places := make(chan struct{}, maxExchanges)
	for {
		places <- struct{}{}
		raw, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			break
		}
		go func() {
			defer func() { <-places }()
			if err != nil { // out of file descriptors, most likely
				time.Sleep(time.Second)
			} else {
				answer(ctx, raw, p)
			}
		}()
	}
	for range maxExchanges - 1 {
		places <- struct{}{}
	}
}

func answer(ctx context.Context, raw net.Conn, p Prober) {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	conn, err := p.Credentials().Accept(ctx, raw, func(crypto.PublicKey) error { return nil })
	if err != nil {
		return
	}
	context.AfterFunc(ctx, conn.Close)
	limit := MaxStrangerProbe
	if p.Knows(conn.Peer()) {
		limit = wire.MaxPayload
	}
	for range rounds {
		f, err := conn.Read(limit)
		if err != nil {
			return
		}
		var own []byte
		if err = errors.New("this is a member's port for probes, not a server"); f.Type == typeProbe {
			err = p.Probed(f.Payload)
		}
		if sound(err) {
			own, err = p.Probe(wire.MaxPayload)
		}
		if conn.Respond(f.ID, own, err) != nil || err != nil {
			return
		}
	}
}

// Exchange compares notes, both ways, with the member at an address.
func Exchange(ctx context.Context, address wire.Address, p Prober) error {
	sent, err := exchange(ctx, address, p, wire.MaxPayload)
	if fault.Is(err, fault.Offline) && sent > MaxStrangerProbe { // that member may not know this one, and has hung up
		_, err = exchange(ctx, address, p, MaxStrangerProbe)
	}
	return err
}

// exchange also returns the size of the last probe that it has sent.
func exchange(ctx context.Context, address wire.Address, p Prober, limit int) (sent int, err error) {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	conn, err := p.Credentials().Dial(ctx, address, func(key crypto.PublicKey) error {
		if !p.Knows(key) {
			return fault.New(fault.Refused, "%s is not another member of this volume, as far as this device knows; give the address from that member's --peer-listen", address)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	caller := wire.NewCaller(conn, func(wire.Frame) {})
	for round := 0; round < rounds && sound(err); round++ {
		message, asking := p.Probe(limit)
		if sent = len(message); asking == nil {
			message, asking = caller.Call(ctx, typeProbe, message)
		}
		if asking != nil {
			return sent, errors.Join(err, asking)
		}
		err = p.Probed(message)
	}
	return sent, err
}

// maxAddresses bounds those that a member gives out, and those that are tried.
const maxAddresses = 4

// Addresses returns where others may reach a listener.
func Addresses(listening net.Addr) []wire.Address {
	var found []wire.Address
	if tcp, ok := listening.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		own, _ := net.InterfaceAddrs()
		for _, a := range own {
			if subnet, ok := a.(*net.IPNet); ok && subnet.IP.IsGlobalUnicast() && len(found) < maxAddresses-1 {
				found = append(found, wire.Address(net.JoinHostPort(subnet.IP.String(), strconv.Itoa(tcp.Port))))
			}
		}
	}
	return append(found, wire.Reachable(listening))
}

// Reach is Exchange with the first of a member's addresses that works.
func Reach(ctx context.Context, addresses []wire.Address, p Prober) {
	for _, address := range addresses[:min(len(addresses), maxAddresses)] {
		if sound(Exchange(ctx, address, p)) {
			return
		}
	}
}
