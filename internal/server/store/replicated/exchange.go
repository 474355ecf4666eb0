package replicated

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/replicas"
)

const (
	// lateAfter is how long a request waits before another node is asked too.
	lateAfter = 1500 * time.Millisecond
	// roundTimeout is how long it waits at all.
	roundTimeout = 15 * time.Second
)

// A network is the replicas.Network over a charter's members. Its exchanges end with life.
type network struct {
	exchanges    *atomic.Uint32 // the last number given to one
	roundTimeout time.Duration
	life         context.Context
	kind         wire.Type // of each request
	prefix       []byte    // of each request
	links        []*link   // nil for a node that is not to be asked
	// stalled, if set, marks the nodes that have let a round time out. They count as
	// Gone in that round and all later ones, which go on without them.
	stalled []atomic.Bool
}

func (n network) Open(ctx context.Context) replicas.Exchange { return n.open(ctx) }

func (n network) open(ctx context.Context) *exchange {
	return &exchange{network: n, ctx: ctx, number: n.exchanges.Add(1), asked: make([]asked, len(n.links))}
}

type exchange struct {
	network
	ctx    context.Context
	number uint32

	asked    []asked // by node
	deadline time.Time

	mu     sync.Mutex
	events []replicas.Event
	ready  wait.Nudge
}

// asked is the last request to a node. Its due is zero once there has been news of it.
type asked struct {
	sent, due time.Time
	open      int // the requests that are neither answered nor Gone
}

// Send sends nothing once life has ended. A term that has lost track of a root must free nothing.
func (x *exchange) Send(to int, parts ...[]byte) {
	now := time.Now()
	if x.deadline = now.Add(x.roundTimeout); x.life.Err() != nil {
		return
	}
	x.asked[to] = asked{now, now.Add(lateAfter), x.asked[to].open + 1}
	if x.links[to] == nil || x.stalled != nil && x.stalled[to].Load() {
		x.push(replicas.Event{Node: to, Kind: replicas.Gone})
	} else if slow := x.links[to].send(x.push, to, frame{x.kind, x.number, append([][]byte{x.prefix}, parts...)}); slow {
		x.asked[to].due = now
	}
}

func (x *exchange) push(e replicas.Event) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.events = append(x.events, e)
	x.ready.Send()
}

func (x *exchange) pop() (e replicas.Event, ok bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if ok = len(x.events) > 0; ok {
		e, x.events = x.events[0], x.events[1:]
		x.asked[e.Node].due, x.asked[e.Node].open = time.Time{}, max(0, x.asked[e.Node].open-1)
	}
	return e, ok
}

func (x *exchange) Receive() (replicas.Event, error) {
	for {
		if e, ok := x.pop(); ok {
			return e, nil
		}
		next, late := x.deadline, -1
		for to, a := range x.asked {
			if !a.due.IsZero() && a.due.Before(next) {
				next, late = a.due, to
			}
		}
		left := time.Until(next)
		if left <= 0 && late < 0 {
			return x.expire()
		} else if left <= 0 {
			x.asked[late].due = time.Time{}
			x.links[late].late(x.asked[late].sent)
			return replicas.Event{Node: late, Kind: replicas.Late}, nil
		}
		select {
		case <-x.ready.Sent():
		case <-time.After(left):
		case <-x.ctx.Done():
			return replicas.Event{}, x.ctx.Err()
		case <-x.life.Done():
			return replicas.Event{}, context.Cause(x.life)
		}
	}
}

// expire ends a round whose time is up, or gives up on one of the nodes that it waits for.
func (x *exchange) expire() (replicas.Event, error) {
	for to, a := range x.asked {
		if a.open > 0 && x.stalled != nil {
			x.asked[to].open--
			x.stalled[to].Store(true)
			return replicas.Event{Node: to, Kind: replicas.Gone}, nil
		}
	}
	return replicas.Event{}, context.DeadlineExceeded
}

func (x *exchange) Close() {
	for to, l := range x.links {
		if l != nil && !x.asked[to].sent.IsZero() {
			l.forget(x.number)
		}
	}
}
