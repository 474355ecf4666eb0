package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A relay is a TCP delay line on loopback. It passes each byte on half a round
// trip after it came, and counts it. It models no loss, and does not
// delay the TCP handshake.
type relay struct {
	address  string
	up, down way // to and from the target
	oneWay   time.Duration
}

// A way is one direction of a relay. All connections wait in its one queue, which has no bound.
type way struct {
	atomic.Int64              // counts the bytes
	rate         atomic.Int64 // in bytes a second, or 0 for no limit

	mu   sync.Mutex
	busy time.Time
}

// pass returns when some bytes that come now have been sent.
func (w *way) pass(size int) time.Time {
	w.Add(int64(size))
	now, rate := time.Now(), w.rate.Load()
	w.mu.Lock()
	defer w.mu.Unlock()
	if rate == 0 || w.busy.Before(now) {
		w.busy = now
	}
	if rate > 0 {
		w.busy = w.busy.Add(time.Duration(size) * time.Second / time.Duration(rate))
	}
	return w.busy
}

func listen(ctx context.Context) (net.Listener, error) {
	return new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
}

// freeAddress is for a program that cannot say which port it was given.
func freeAddress(ctx context.Context) (string, error) {
	listener, err := listen(ctx)
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// startRelay serves until ctx ends.
func startRelay(ctx context.Context, target string, roundTrip time.Duration) (*relay, error) {
	listener, err := listen(ctx)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	r := &relay{address: listener.Addr().String(), oneWay: roundTrip / 2}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(ctx, client, target)
		}
	}()
	return r, nil
}

func (r *relay) traffic() int64 { return r.up.Load() + r.down.Load() }

func (r *relay) serve(ctx context.Context, client net.Conn, target string) {
	defer client.Close()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = client.Close(); _ = server.Close() })()
	var both sync.WaitGroup
	both.Go(func() { r.carry(server.(*net.TCPConn), client, &r.up) })
	both.Go(func() { r.carry(client.(*net.TCPConn), server, &r.down) })
	both.Wait()
}

type packet struct {
	due  time.Time
	size int
	data [128 * kib]byte
}

var packets = sync.Pool{New: func() any { return new(packet) }}

// inFlight packets hold far more than loopback moves in a round trip.
const inFlight = 4096

func (r *relay) carry(to *net.TCPConn, from net.Conn, over *way) {
	line := make(chan *packet, inFlight)
	go func() {
		defer close(line)
		for err := error(nil); err == nil; {
			p := packets.Get().(*packet)
			room := p.data[:]
			if over.rate.Load() > 0 { // so that bytes trickle
				room = room[:16*kib]
			}
			p.size, err = from.Read(room)
			p.due = over.pass(p.size).Add(r.oneWay)
			line <- p
		}
	}()
	for p := range line {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data[:p.size]); err != nil {
			_ = from.Close()
		}
		packets.Put(p)
	}
	_ = to.CloseWrite()
}

// startEcho serves one connection.
func startEcho(ctx context.Context) (address string, err error) {
	listener, err := listen(ctx)
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	return listener.Addr().String(), nil
}

// describeLink says what a delay really comes to, as timers fire late.
func describeLink(ctx context.Context, delay time.Duration) (string, error) {
	if delay == 0 {
		return "loopback", nil
	}
	took, err := ping(ctx, delay)
	return fmt.Sprintf("%v round trip (measured: %s ms)", delay, figure(took)), err
}

// ping returns the median round trip through a relay, in milliseconds.
func ping(ctx context.Context, delay time.Duration) (float64, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	echo, err := startEcho(ctx)
	if err != nil {
		return 0, err
	}
	r, err := startRelay(ctx, echo, delay)
	if err != nil {
		return 0, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.address)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	times, buffer := make([]float64, 15), make([]byte, 1)
	for n := range times {
		start := time.Now()
		if _, err := conn.Write(buffer); err != nil {
			return 0, err
		}
		if _, err := conn.Read(buffer); err != nil {
			return 0, err
		}
		times[n] = inMilliseconds(time.Since(start))
	}
	return median(times), nil
}
