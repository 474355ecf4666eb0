package transfer

import (
	"cmp"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wait"
)

// UploadBatch is the most that goes up in one message.
const UploadBatch = 1 << 20

// ErrPaused is the end of a transfer that no program waits for.
var ErrPaused = fault.New(fault.Offline, "transfers are paused; `faustfs resume` goes on with them")

// An Uploader knows what the server has of the outbox, and what it should get next: first
// what a head waits for, and then the rest in order. Send does the sending.
type Uploader struct {
	Store *blockstore.Store
	Quota *Quota
	Limit *Limit
	// Unconfirmed says that it is time for an operation, which moves the store's Stored on.
	Unconfirmed wait.Nudge

	settings func() settings.Values
	wanted   wait.Nudge
	moved    wait.Broadcast

	mu      sync.Mutex
	done    blocks.Spans // the server has these, by this session's word, or will never need them
	first   blocks.Spans
	sifted  bool // what is needless has been skipped, so the rest may go
	waiters int  // programs, for which a pause does not count
	flow    flow
	failure error     // of the last attempt, until one succeeds
	failing time.Time // since when
}

// NewUploader returns an Uploader for a server that has some of the outbox for good.
func NewUploader(store *blockstore.Store, stored blocks.Spans, set func() settings.Values) *Uploader {
	u := &Uploader{Store: store, Limit: &Limit{Rate: func() int64 { return set().LimitUp }}, settings: set, done: stored}
	u.Quota = &Quota{Uploaded: u.Uploaded, End: store.Outbox.End}
	return u
}

// Hurry sends what is in the outbox, however little. It also has everybody look at the settings again.
func (u *Uploader) Hurry() {
	u.wanted.Send()
	if u.settings().Paused {
		u.moved.Fire()
	}
}

// Moved returns a channel that the next change of Uploaded or Failure closes.
func (u *Uploader) Moved() <-chan struct{} { return u.moved.Changed() }

// Uploaded implements protocol.Outbox.
func (u *Uploader) Uploaded() blocks.Spans {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.done
}

// Failure says why no more has gone up, and for how long.
func (u *Uploader) Failure() (lasted time.Duration, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.failing), u.failure
}

// Backlog returns the bytes that have yet to go up.
func (u *Uploader) Backlog() int64 {
	done := u.Uploaded().Size()
	return int64(u.Store.Outbox.End()) - done
}

// Rate returns the bytes a second that can go up, or 0 if that is not known.
func (u *Uploader) Rate() int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return min(u.flow.rate, cmp.Or(u.settings().LimitUp, u.flow.rate))
}

// Synced implements protocol.Outbox.
func (u *Uploader) Synced() blocks.Position { return u.Store.Outbox.Synced() }

// Confirm implements protocol.Outbox.
func (u *Uploader) Confirm(uploaded blocks.Spans, stored blocks.Position) {
	u.change(func() {
		u.done = u.done.Plus(uploaded)
		u.Store.SetStored(stored)
	})
}

// Rewind forgets all but what the server has for good, as it begins with another session or another server.
func (u *Uploader) Rewind(stored blocks.Spans) {
	u.change(func() {
		u.done, u.sifted, u.failure, u.flow = stored, false, nil, flow{}
		u.Store.SetStored(stored.Prefix())
	})
}

// Skip leaves out blocks that nothing will ever need. Of the others, none go up unasked
// until it has been called, in each session and after each pause.
func (u *Uploader) Skip(needless blocks.Spans) {
	u.change(func() { u.done, u.sifted = u.done.Plus(needless), true })
}

// Insist lets uploads go on while they are paused, until done is called.
func (u *Uploader) Insist() (done func()) {
	u.change(func() { u.waiters++ })
	return func() { u.change(func() { u.waiters-- }) }
}

func (u *Uploader) paused() bool { return u.waiters == 0 && u.settings().Paused }

func (u *Uploader) change(apply func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	apply()
	u.moved.Fire()
}

func (u *Uploader) report(failure error) {
	u.change(func() {
		if u.failure == nil {
			u.failing = time.Now()
		}
		u.failure = failure
	})
}

// AwaitFirst is Await, and sends those blocks before all others. Calls must not overlap.
func (u *Uploader) AwaitFirst(s *protocol.Session, spans blocks.Spans) error {
	u.change(func() { u.first = spans })
	defer u.change(func() { u.first = nil })
	return u.Await(s, spans)
}

// Await waits until the server has a part of the outbox.
func (u *Uploader) Await(s *protocol.Session, spans blocks.Spans) error {
	u.Hurry()
	for listed := false; ; {
		moved := u.Moved()
		u.mu.Lock()
		spans = spans.Minus(u.done)
		failure, paused := u.failure, u.paused()
		u.mu.Unlock()
		switch {
		case len(spans) == 0:
			return nil
		case paused:
			return ErrPaused
		case fault.Is(failure, fault.Full) && listed:
			return failure
		case fault.Is(failure, fault.Full):
			if listed = true; u.skipListed(s) != nil {
				return failure
			}
		}
		select {
		case <-moved:
		case <-s.Ctx.Done():
			return protocol.ErrLost
		}
	}
}

// skipListed leaves out what the server has, as with its quota used up it takes nothing twice.
func (u *Uploader) skipListed(s *protocol.Session) error {
	var has []blocks.Span
	err := s.List(s.Ctx, func(page []blocks.Listing) error {
		for _, l := range page {
			if span, err := u.Store.Outbox.Find(l.Name); err == nil {
				has = append(has, span)
			}
		}
		if len(has) > maxListed {
			return errEndlessList
		}
		return nil
	})
	if err == nil {
		u.change(func() { u.done, u.failure = u.done.Plus(blocks.SpansOf(has...)), nil })
	}
	return err
}
