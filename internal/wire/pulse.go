package wire

import (
	"sync/atomic"
	"time"
)

// A pulse is the signs of life on one or more connections to the same peer. On a slow link,
// the bytes of one hold up those of the others, and a link that delivers bytes is alive.
type pulse struct {
	heard    moment       // any bytes
	answered moment       // bytes of a response
	answers  atomic.Int64 // how many of those
	delays   atomic.Int64 // a time.Duration
}

// A moment is a time that goroutines share. It is long ago until it is first set.
type moment struct{ at atomic.Pointer[time.Time] }

func (m *moment) set(at time.Time) { m.at.Store(&at) }

// orLater returns the moment, or floor if that is later.
func (m *moment) orLater(floor time.Time) time.Time {
	if at := m.at.Load(); at != nil && at.After(floor) {
		return *at
	}
	return floor
}

// Beside says that the Conn takes the same way as another, so that each waits while the other gets bytes.
func (c *Conn) Beside(other *Conn) { c.socket.pulse.Store(other.socket.pulse.Load()) }

// ExpectDelays adds to the silence that the Conn bears. On a slow link, a neighbour's block holds up the pings as well.
func (c *Conn) ExpectDelays(delay time.Duration) { c.socket.pulse.Load().delays.Store(int64(delay)) }

// Quiet returns how long no byte of a response has come, since a time.
func (c *Conn) Quiet(since time.Time) time.Duration {
	return time.Since(c.socket.pulse.Load().answered.orLater(since))
}
