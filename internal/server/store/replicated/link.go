package replicated

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server/store/node"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/replicas"
)

const (
	redialAfter = 200 * time.Millisecond

	// A node that falls this far behind misses large messages, and at twice that, all.
	maxQueued    = 24 << 20
	largeMessage = 64 << 10

	// A node may send this much unasked in one exchange.
	maxForwards, maxForward = 64, 1 << 10
)

// A link is the connection to one node, made whenever there is something to send.
// Sending never waits: a slow node must not hold up the others.
type link struct {
	Replica
	credentials wire.Credentials
	ctx         context.Context // of all links
	workers     *sync.WaitGroup
	wake        wait.Nudge

	mu       sync.Mutex
	running  bool
	queue    []frame
	queued   int // bytes, with the frame being written
	awaited  map[uint32]*awaited
	failure  error // of the last connection or request
	failedAt time.Time
	heard    time.Time
	slow     bool // it has been silent since a request was late
}

type frame struct {
	kind  wire.Type
	id    uint32
	parts [][]byte
}

func (f frame) size() int {
	size := 256 // what it takes to queue one
	for _, part := range f.parts {
		size += len(part)
	}
	return size
}

// awaited is one exchange's interest in the link.
type awaited struct {
	push              func(replicas.Event) // which does not wait
	node              int
	answers, forwards int // still to come; had so far
}

// send reports whether the node is known to be slow.
func (l *link) send(push func(replicas.Event), number int, f frame) (slow bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	size := f.size()
	if !l.running && time.Since(l.failedAt) < redialAfter || l.ctx.Err() != nil || l.queued > 2*maxQueued || l.queued > maxQueued && size > largeMessage {
		push(replicas.Event{Node: number, Kind: replicas.Gone})
		return false
	}
	if l.awaited[f.id] == nil {
		l.awaited[f.id] = &awaited{push: push, node: number}
	}
	l.awaited[f.id].answers++
	l.queue, l.queued = append(l.queue, f), l.queued+size
	if !l.running {
		l.running = true
		l.workers.Go(l.run)
	}
	l.wake.Send()
	return l.slow
}

func (l *link) forget(id uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.awaited, id)
}

func (l *link) late(sent time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.slow = l.slow || l.heard.Before(sent)
}

var errSilent = errors.New("it does not answer in time")

// why says why the node last failed to answer.
func (l *link) why() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return cmp.Or(l.failure, errSilent)
}

// run makes one connection, and fails all requests once that has ended.
func (l *link) run() {
	conn, err := l.credentials.Dial(l.ctx, l.Address, wire.Pin(l.Address, l.Key))
	if err == nil {
		stop := context.AfterFunc(l.ctx, conn.Close)
		var writer sync.WaitGroup
		writer.Go(func() { l.write(conn) })
		err = l.read(conn)
		conn.Close()
		writer.Wait()
		stop()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.awaited {
		for range a.answers {
			a.push(replicas.Event{Node: a.node, Kind: replicas.Gone})
		}
	}
	clear(l.awaited)
	l.running, l.queue, l.queued, l.failure, l.failedAt = false, nil, 0, err, time.Now()
}

func (l *link) write(conn *wire.Conn) {
	for written := 0; ; {
		l.mu.Lock()
		var f frame
		if l.queued -= written; len(l.queue) > 0 {
			f, l.queue[0], l.queue = l.queue[0], frame{}, l.queue[1:]
		}
		l.mu.Unlock()
		if written = 0; f.parts != nil {
			if written = f.size(); conn.Write(f.kind, f.id, f.parts...) != nil {
				return
			}
			continue
		}
		select {
		case <-l.wake.Sent():
		case <-conn.Closed():
			return
		}
	}
}

func (l *link) read(conn *wire.Conn) error {
	for {
		f, err := conn.Read(node.MaxFrame)
		if err != nil {
			return fmt.Errorf("the connection was lost (%w)", err)
		}
		l.deliver(f)
	}
}

func (l *link) deliver(f wire.Frame) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard, l.slow = time.Now(), false
	switch a := l.awaited[f.ID]; {
	case a == nil:
	case f.Type == node.TypeForward:
		if a.forwards++; a.forwards <= maxForwards && len(f.Payload) <= maxForward {
			a.push(replicas.Event{Node: a.node, Message: f.Payload})
		}
	case a.answers == 0:
	case f.Type == node.TypeAnswer:
		a.answers, l.failure = a.answers-1, nil
		a.push(replicas.Event{Node: a.node, Message: f.Payload})
	default:
		a.answers, l.failure = a.answers-1, fault.New(fault.Refused, "it refuses: %s", printable(string(f.Payload)))
		a.push(replicas.Event{Node: a.node, Kind: replicas.Gone})
	}
}

// printable makes a node's words fit for a terminal.
func printable(text string) string { return wire.Printable(text[:min(len(text), 300)]) }
