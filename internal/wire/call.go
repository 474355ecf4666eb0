package wire

import (
	"context"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/faustfs/faustfs/internal/fault"
)

// maxSenders bounds the requests that wait to be written, though their callers may have gone.
const maxSenders = 32

// A Caller sends requests over a Conn, any number at once.
type Caller struct {
	*Conn
	senders chan struct{}

	mu      sync.Mutex
	lastID  uint32
	waiting map[uint32]chan Frame
	trip    time.Duration
}

// NewCaller takes over reading conn. It passes each frame that is not a response
// to pushed, which must return at once. It drops one larger than MaxBrought.
func NewCaller(conn *Conn, pushed func(Frame)) *Caller {
	c := &Caller{Conn: conn, senders: make(chan struct{}, maxSenders), waiting: map[uint32]chan Frame{}}
	go func() {
		defer conn.Close()
		for {
			f, err := conn.Read(MaxPayload)
			if err != nil {
				return
			}
			if !f.responds() {
				if len(f.Payload) <= MaxBrought {
					pushed(f)
				}
			} else if response := c.take(f.ID); response != nil {
				response <- f
			}
		}
	}()
	return c
}

func (c *Caller) take(id uint32) chan Frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	response := c.waiting[id]
	delete(c.waiting, id)
	return response
}

// Call sends a request and waits for its response. It returns when ctx ends, even
// if the other end has stopped reading, so the parts must not change afterwards.
func (c *Caller) Call(ctx context.Context, t Type, parts ...[]byte) ([]byte, error) {
	if err := checkSize(parts); err != nil {
		return nil, err
	}
	select {
	case c.senders <- struct{}{}:
	case <-ctx.Done():
		return nil, c.late()
	}
	id, wait := c.expect()
	go func() {
		_ = c.Write(t, id, parts...) // closes the Conn if it fails
		<-c.senders
	}()
	sent := time.Now()
	result, err := wait(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if took := time.Since(sent); err == nil && (c.trip == 0 || took < c.trip) {
		c.trip = took
	}
	return result, err
}

// RoundTrip returns the time that the quickest Call has taken.
func (c *Caller) RoundTrip() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.trip
}

// Start sends a request, and returns the function that waits for its response.
// That function must be called.
func (c *Caller) Start(t Type, parts ...[]byte) func(context.Context) ([]byte, error) {
	if err := checkSize(parts); err != nil {
		return func(context.Context) ([]byte, error) { return nil, err }
	}
	id, wait := c.expect()
	_ = c.Write(t, id, parts...) // closes the Conn if it fails
	return wait
}

func checkSize(parts [][]byte) error {
	if size := payloadSize(parts); size > MaxPayload {
		return TooLarge{Size: int64(size), Limit: MaxPayload}
	}
	return nil
}

func (c *Caller) late() error {
	return fault.New(fault.Offline, "%s did not answer in time", c.RemoteAddr())
}

// expect returns the id for a request, and the function that waits for its response.
func (c *Caller) expect() (uint32, func(context.Context) ([]byte, error)) {
	responses := make(chan Frame, 1)
	id := c.register(responses)
	return id, func(ctx context.Context) ([]byte, error) {
		defer c.take(id)
		f, err := c.await(ctx, responses, callTimeout)
		if err != nil {
			return nil, err
		}
		return f.result()
	}
}

// register returns the id for a request, whose response must find room in responses.
func (c *Caller) register(responses chan Frame) uint32 {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastID++
	c.waiting[c.lastID] = responses
	return c.lastID
}

// await gives up once no response at all has come for a time, as a slow link brings
// them in turn. Beyond that time, the others must come at the least rate.
func (c *Caller) await(ctx context.Context, responses chan Frame, patience time.Duration) (Frame, error) {
	began, pulse := time.Now(), c.socket.pulse.Load()
	before, timer := pulse.answers.Load(), time.NewTimer(patience)
	defer timer.Stop()
	for open := true; open; {
		select {
		case f := <-responses:
			return f, nil
		case <-ctx.Done():
			return Frame{}, c.late()
		case <-c.closed:
			open = false
		case <-timer.C:
			earned := time.Duration((pulse.answers.Load()-before)/minRate) * time.Second
			left := patience - max(c.Quiet(began), time.Since(began)-earned)
			if left <= 0 {
				return Frame{}, c.late()
			}
			timer.Reset(left)
		}
	}
	select {
	case f := <-responses: // a refusal is followed by closing
		return f, nil
	default:
		return Frame{}, fault.New(fault.Offline, "the connection to %s was lost", c.RemoteAddr())
	}
}

// Respond answers the request with the given id.
func (c *Conn) Respond(id uint32, result []byte, failure error) error {
	if failure != nil {
		return c.Write(typeError, id, []byte{byte(fault.KindOf(failure))}, []byte(failure.Error()))
	}
	return c.Write(typeResult, id, result)
}

// result trusts an error no further than it must. The other side's bare word
// never makes a server failed or a device stale, and its text is only text.
func (f Frame) result() ([]byte, error) {
	if f.Type == typeResult {
		return f.Payload, nil
	}
	kind, text := fault.Other, "an error with no message"
	if len(f.Payload) > 1 {
		text = Printable(string(f.Payload[1:min(len(f.Payload), 500)]))
		switch claimed := fault.Kind(f.Payload[0]); claimed {
		case fault.Offline, fault.Damaged, fault.Refused, fault.Conflict, fault.Full:
			kind = claimed
		default:
		}
	}
	return nil, fault.New(kind, "%s", text)
}

// Printable makes a peer's words fit for a terminal.
func Printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return '?'
	}, text)
}
