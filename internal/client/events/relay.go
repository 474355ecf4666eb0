package events

import "time"

// A Relay passes events on in order, without making their source wait. If its
// receiver falls far behind it drops events, but keeps room for urgent ones.
type Relay struct {
	queue chan Event
	done  chan struct{}
}

const (
	relayQueue   = 1024
	urgentPlaces = 64
)

// NewRelay starts a Relay that calls receive for one event at a time.
func NewRelay(receive func(Event)) *Relay {
	r := &Relay{queue: make(chan Event, relayQueue), done: make(chan struct{})}
	go func() {
		defer close(r.done)
		for e := range r.queue {
			receive(e)
		}
	}()
	return r
}

// Post queues an event. It must not be called after Close.
func (r *Relay) Post(e Event) {
	if e.Kind.Urgent() || len(r.queue) < relayQueue-urgentPlaces {
		select {
		case r.queue <- e:
		default:
		}
	}
}

// Close waits a moment for the queued events.
func (r *Relay) Close() {
	close(r.queue)
	select {
	case <-r.done:
	case <-time.After(2 * time.Second):
	}
}
