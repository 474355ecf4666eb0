package memnet

import (
	"bytes"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/wait"
)

// segmentSize lets a large write arrive bit by bit on a slow link.
const segmentSize = 32 << 10

// A segment is bytes on their way, or with none the end of the stream.
type segment struct {
	data    []byte
	arrives time.Time
}

// A conn is one end of a connection, for one goroutine that reads. A write never waits.
type conn struct {
	host    *Host
	address address
	peer    *conn

	news     wait.Nudge
	incoming []segment
	deadline time.Time
	failure  error

	busy   time.Time // until when it sends
	silent bool
}

func connect(from *Host, to *listener) (near, far *conn) {
	near = &conn{host: from, address: address(from.name + ":0")}
	far = &conn{host: to.host, address: to.address, peer: near}
	near.peer, from.conns[near], to.host.conns[far] = far, true, true
	return near, far
}

func (c *conn) LocalAddr() net.Addr              { return c.address }
func (c *conn) RemoteAddr() net.Addr             { return c.peer.address }
func (c *conn) SetWriteDeadline(time.Time) error { return nil }
func (c *conn) SetDeadline(at time.Time) error   { return c.SetReadDeadline(at) }

func (c *conn) SetReadDeadline(at time.Time) error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	c.deadline = at
	c.news.Send()
	return nil
}

func (c *conn) Read(p []byte) (int, error) {
	mu := &c.host.network.mu
	mu.Lock()
	defer mu.Unlock()
	for {
		now, wake := time.Now(), c.deadline
		switch {
		case c.failure != nil:
			return 0, c.failure
		case len(c.incoming) > 0 && !c.incoming[0].arrives.After(now):
			return c.take(p)
		case !wake.IsZero() && !wake.After(now):
			return 0, os.ErrDeadlineExceeded
		case len(c.incoming) > 0 && (wake.IsZero() || c.incoming[0].arrives.Before(wake)):
			wake = c.incoming[0].arrives
		}
		mu.Unlock()
		c.await(wake)
		mu.Lock()
	}
}

func (c *conn) await(until time.Time) {
	var due <-chan time.Time
	if !until.IsZero() {
		due = time.After(time.Until(until))
	}
	select {
	case <-c.news.Sent():
	case <-due:
	}
}

func (c *conn) take(p []byte) (int, error) {
	first := &c.incoming[0]
	if first.data == nil {
		return 0, io.EOF
	}
	n := copy(p, first.data)
	if first.data = first.data[n:]; len(first.data) == 0 {
		c.incoming = c.incoming[1:]
	}
	return n, nil
}

func (c *conn) Write(p []byte) (int, error) {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	if c.failure != nil {
		return 0, c.failure
	}
	for part := range slices.Chunk(bytes.Clone(p), segmentSize) {
		c.send(part)
	}
	return len(p), nil
}

func (c *conn) send(data []byte) {
	links := []Link{c.host.link, c.peer.host.link}
	if c.silent = c.silent || links[0].State == Silent || links[1].State == Silent; c.silent || c.peer.failure != nil {
		return
	}
	c.busy = later(c.busy, time.Now())
	for n, way := range []*direction{&c.host.up, &c.peer.host.down} {
		if way.bytes += int64(len(data)); links[n].Shared {
			c.busy = later(c.busy, way.busy)
		}
		if links[n].Rate > 0 {
			c.busy = c.busy.Add(time.Duration(len(data)) * time.Second / time.Duration(links[n].Rate))
			way.busy = c.busy
		}
	}
	arrives := c.busy.Add(links[0].Delay + links[1].Delay)
	c.peer.incoming, c.host.drained = append(c.peer.incoming, segment{data, arrives}), later(c.host.drained, arrives)
	c.peer.news.Send()
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (c *conn) Close() error {
	c.host.network.mu.Lock()
	defer c.host.network.mu.Unlock()
	if c.failure == nil {
		c.send(nil)
	}
	c.end(net.ErrClosed)
	return nil
}

func (c *conn) reset() {
	if c.failure == nil {
		c.end(syscall.ECONNRESET)
	}
}

func (c *conn) end(why error) {
	c.failure, c.incoming = why, nil
	delete(c.host.conns, c)
	c.news.Send()
}
