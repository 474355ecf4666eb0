package protocol

import (
	"context"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// outlived reports whether a new connection has reached the server while the session's own was
// missing its pings, as after a sleep or on another network. It returns false once the session has ended.
func (s *Session) outlived() bool {
	hello := s.hello
	hello.Hints = false
	for last := time.Now(); wait.Sleep(s.Ctx, time.Second-time.Since(last)) && !s.Over(); {
		if last = time.Now(); !s.Overdue() {
			continue
		}
		state := s.member.State()
		if c, err := s.member.greet(s.Ctx, state.Credentials, state.Server, hello, nil); err == nil {
			if c.Close(); s.Overdue() {
				return true
			}
		}
	}
	return false
}

// Persist runs work again while it fails for want of the server, as during a restart or a
// handover. It gives up once the server has been away for limit, so in a long outage at once.
func Persist(ctx context.Context, l *Link, limit time.Duration, work func() error) error {
	for since := (time.Time{}); ; {
		err := work()
		if !fault.Is(err, fault.Offline) || l.Member.State().Barred != nil {
			return err
		}
		if since.IsZero() {
			since = l.awaySince()
		}
		if time.Since(since) >= limit || !wait.Sleep(ctx, minBackoff) {
			return err
		}
		l.retry.Send()
	}
}

func (l *Link) awaySince() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		return time.Now()
	}
	return l.lostAt
}

// An opening is an attempt to connect that has neither failed nor given a session yet.
type opening struct {
	began  time.Time
	first  bool
	before ustor.Timestamp // the member's, as it began
	// Once a server has greeted: which, and how long that took.
	address  wire.Address
	greeting time.Duration
}

// lookTime is how long an opening gets to show that the server answers, on all but a slow link.
const lookTime = 4 * time.Second

// verdict says whether a server has answered an operation, and whether it is too early to tell.
func (o opening) verdict(now ustor.Timestamp) (answers, early bool) {
	age, greeted := time.Since(o.began), o.address != ""
	answers = greeted && now > o.before && age >= lookTime/2
	return answers, !answers && (greeted || o.first) && age < max(lookTime, 4*o.greeting)
}

// Reached returns the address at which the server answers, or else why there is none. On a slow
// link it does so long before a session has started. It waits until ctx ends if it is too early to tell.
func Reached(ctx context.Context, l *Link) (wire.Address, error) {
	for {
		l.mu.Lock()
		o := l.opening
		l.mu.Unlock()
		s, lost := l.Current()
		if s != nil {
			return s.Address, nil
		}
		if answers, early := o.verdict(l.Member.State().Timestamp); answers {
			return o.address, nil
		} else if !early || !wait.Sleep(ctx, 20*time.Millisecond) {
			return "", lost
		}
	}
}
