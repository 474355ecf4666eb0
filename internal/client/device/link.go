package device

import (
	"context"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

// A link is the state of the connection to the server.
type link struct {
	retry  wait.Nudge
	change wait.Broadcast

	running wait.Mutex   // held for each attempt and its session
	last    wire.Address // of the last session; running guards it

	mu       sync.Mutex
	cancel   context.CancelCauseFunc // of the attempt
	held     bool
	session  *session
	failure  error // why there is no session; nil before the first attempt has ended
	lostAt   time.Time
	attempts int // that have failed
}

func newLink() *link { return &link{} }

func (l *link) up(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.session, l.failure = s, nil
	l.change.Fire()
}

func (l *link) down(why error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		l.lostAt = time.Now()
	}
	l.session, l.failure = nil, why
	l.attempts++
	l.change.Fire()
}

// current returns the live session, or else why there is none.
func (l *link) current() (*session, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil && !l.session.over() {
		return l.session, nil
	}
	if l.failure == nil {
		return nil, fault.New(fault.Offline, "the server has not answered yet")
	}
	return nil, l.failure
}

// await returns a session, and hurries the next attempt to get one. It gives up
// after a failed attempt, unless the last session was lost less than grace ago:
// a server that restarts should not fail anyone's read.
func (l *link) await(ctx context.Context, grace time.Duration) (*session, error) {
	l.mu.Lock()
	attempts := l.attempts
	if l.session != nil { // if it is dead, its own end is no attempt
		attempts++
	}
	l.mu.Unlock()
	for {
		changed := l.change.Changed()
		s, err := l.current()
		l.mu.Lock()
		hopeless := l.attempts > attempts && time.Since(l.lostAt) >= grace
		l.mu.Unlock()
		if s != nil || hopeless {
			return s, err
		}
		l.retry.Send()
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, err
		}
	}
}

// linger gives the last COMMIT a moment to arrive, before the device closes.
func (l *link) linger() {
	if s, _ := l.current(); s != nil {
		s.awaitCommit(true)
	}
}

// drop ends the session, also one that is still taking up the protocol.
func (l *link) drop(why error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cancel != nil {
		l.cancel(why)
	}
}

var errInterrupted = fault.New(fault.Offline, "the device is changing servers")

// attempt returns the context of the next session. Call done once all its work has ended.
func (l *link) attempt(ctx context.Context) (_ context.Context, done func()) {
	l.running.Lock()
	l.mu.Lock()
	defer l.mu.Unlock()
	ctx, cancel := context.WithCancelCause(ctx)
	if l.cancel = cancel; l.held {
		cancel(errInterrupted)
	}
	return ctx, func() {
		cancel(nil)
		l.running.Unlock()
	}
}

// hold ends the session, and lets no other begin until release is called. Only one
// caller may hold the link.
func (l *link) hold() (release func()) {
	l.mu.Lock()
	if l.held = true; l.cancel != nil {
		l.cancel(errInterrupted)
	}
	l.mu.Unlock()
	l.running.Lock()
	return func() {
		l.mu.Lock()
		l.held, l.session, l.failure = false, nil, nil
		l.mu.Unlock()
		l.running.Unlock()
		l.retry.Send()
	}
}

// Connected reports whether the server is there just now.
func (d *Device) Connected() bool {
	s, _ := d.link.current()
	return s != nil
}
