package device

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

const (
	minBackoff = 100 * time.Millisecond
	maxBackoff = 3 * time.Second
)

// A session is one connection to the server, and the work that lasts as long.
type session struct {
	*wire.Client
	hello   wire.Hello
	started time.Time // before its first reading
	ctx     context.Context
	end     context.CancelCauseFunc

	news    wait.Nudge  // a register was written, or the roster grew
	arrived wait.Nudge  // a head may wait to be merged
	commits chan []byte // hints that wait to be checked
	brought chan []byte // blocks that others have just published

	prompted wait.Nudge // a cleaning waits for a head
	spent    wait.Nudge // the volume's size may have changed

	mu        sync.Mutex
	written   map[ustor.Slot]bool
	appended  bool
	committed chan struct{} // closed when the server has the last COMMIT
	confirms  bool          // which is the first to confirm a write
}

// pushed takes a hint. Hints only speed things up, so any may be dropped.
func (s *session) pushed(f wire.Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch f.Type {
	case wire.TypeWritten:
		if slot, err := codec.Unmarshal[ustor.Slot](f.Payload); err == nil && slot < roster.MaxMembers {
			s.written[slot] = true
			s.news.Send()
		}
	case wire.TypeAppended:
		s.appended = true
		s.news.Send()
	case wire.TypeCommitted:
		if len(f.Payload) <= wire.MaxGreeting && len(s.commits) < cap(s.commits) {
			s.commits <- f.Payload
		}
	case wire.TypeBrought:
		if len(s.brought) < cap(s.brought) {
			s.brought <- f.Payload
			s.arrived.Send()
		}
	default:
	}
}

// over reports whether the session can carry no more calls.
func (s *session) over() bool {
	select {
	case <-s.Closed():
		return true
	default:
		return s.ctx.Err() != nil
	}
}

// commit sends a COMMIT without waiting for the server. It follows the answer to
// a SUBMIT, which has brought the server the COMMIT before.
func (s *session) commit(message []byte, confirms bool) {
	done, answer := make(chan struct{}), s.Start(wire.TypeCommit, message)
	s.mu.Lock()
	s.committed, s.confirms = done, confirms
	s.mu.Unlock()
	go func() {
		defer close(done)
		_, _ = answer(s.ctx) // the next SUBMIT carries it too
	}()
}

// awaitCommit gives the last COMMIT a moment to arrive, or with anyCommit unset only
// one that makes other members' changes stable.
func (s *session) awaitCommit(anyCommit bool) {
	s.mu.Lock()
	done, wanted := s.committed, s.confirms || anyCommit
	s.mu.Unlock()
	if done != nil && wanted {
		select {
		case <-done:
		case <-time.After(2 * time.Second):
		}
	}
}

// stayConnected runs one session after another until the device closes.
func (d *Device) stayConnected() {
	for backoff := minBackoff; ; backoff = min(2*backoff, maxBackoff) {
		started := time.Now()
		err := d.runSession()
		if d.ctx.Err() != nil {
			d.link.down(errClosing)
			return
		}
		if !errors.Is(err, errInterrupted) {
			d.announceLink(err)
			d.link.down(err)
		}
		if time.Since(started) > 2*maxBackoff {
			backoff = minBackoff
		}
		wait.Sleep(d.ctx, minBackoff)
		select {
		case <-d.ctx.Done():
		case <-d.link.retry.Sent():
		case <-time.After(backoff - minBackoff):
		}
	}
}

func (d *Device) runSession() (err error) {
	ctx, done := d.link.attempt(d.ctx)
	defer done()
	defer func() {
		if errors.Is(context.Cause(ctx), errInterrupted) {
			err = errInterrupted
		}
	}()
	s, err := d.connect(ctx)
	if err != nil {
		return err
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	defer s.Close()
	defer s.end(nil)
	if s.hello.Hints {
		if err := d.start(s, &workers); err != nil {
			return err
		}
	}
	d.link.up(s)
	select {
	case <-s.Closed():
		return fault.New(fault.Offline, "the connection to %s was lost", s.Address)
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

// start takes up the protocol where the last session left it.
func (d *Device) start(s *session, workers *sync.WaitGroup) error {
	d.blocks.rewind()
	measured := make(chan struct{})
	workers.Go(func() { d.keepMeasuring(s, measured) })
	workers.Go(func() { d.upload(s) })
	if err := d.resume(s); err != nil {
		return err
	}
	s.started = time.Now()
	if err := d.readAll(s); err != nil {
		return err
	}
	<-measured
	d.announceLink(nil)
	workers.Go(func() { d.keepPublishing(s) })
	workers.Go(func() { d.keepReading(s) })
	workers.Go(func() { d.keepMerging(s) })
	return nil
}

// connect holds the server to the latest that it has signed. A device that has
// left the protocol holds it to nothing, and connects only to fetch blocks.
func (d *Device) connect(ctx context.Context) (*session, error) {
	s := &session{
		commits: make(chan []byte, 256), brought: make(chan []byte, 64), written: map[ustor.Slot]bool{},
	}
	d.mu.Lock()
	server := d.endpoint()
	if s.hello = (wire.Hello{Scope: d.roster.Scope(), Claim: d.faust.Claim(), Hints: true}); d.barred() != nil {
		s.hello = bareHello(d.roster)
	}
	d.mu.Unlock()
	if at := slices.Index(server.Addresses, d.link.last); at >= 0 { // a paused server would hold up the way to its standby
		server.Addresses = slices.Concat(server.Addresses[at+1:], server.Addresses[:at+1])
	}

	var err error
	if s.Client, err = d.greet(ctx, server, s.hello, s.pushed); err != nil {
		return nil, err
	}
	d.link.last = s.Address
	s.ctx, s.end = context.WithCancelCause(ctx)
	if s.hello.Hints && s.Welcome.Roster != s.hello.Claim.Roster.Head {
		if err := d.fetchRoster(s.ctx, s.Client); err != nil {
			s.end(nil)
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

// bareHello claims no more than that the generation was started.
func bareHello(r *roster.Roster) wire.Hello {
	founding, _ := r.Endorsement(r.Start())
	return wire.Hello{Scope: r.Scope(), Claim: faust.Claim{Roster: founding}}
}

func (d *Device) greet(ctx context.Context, server wire.Endpoint, hello wire.Hello, pushed func(wire.Frame)) (*wire.Client, error) {
	c, err := wire.Connect(ctx, d.people.Load().credentials.Over(d.options.Network), server, hello, pushed)
	if err != nil || c.Welcome.Disowned == nil {
		return c, err
	}
	c.Close()
	d.mu.Lock()
	defer d.mu.Unlock()
	if barred := d.barred(); barred != nil { // a server that the volume has left may well forget it
		return nil, barred
	}
	if err = d.verdict(d.faust.Disowned(hello.Claim, *c.Welcome.Disowned)); d.faust.Err() == nil {
		err = errors.Join(errors.New("the server refuses this volume, and will not sign for it"), err)
	}
	return nil, err
}

// endpoint returns where the server is. The caller holds d.mu.
func (d *Device) endpoint() wire.Endpoint {
	if len(d.detour) > 0 {
		return wire.Endpoint{Addresses: d.detour, Key: d.roster.Server()}
	}
	return wire.Endpoint{Addresses: d.ledger.Part.Addresses, Key: d.roster.Server()}
}
