package transfer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

const (
	// UploadBatch is how much goes up in one message.
	UploadBatch  = 1 << 20
	uploadWindow = 8 // batches on their way at once
	// maxUnconfirmed bounds what a lost connection makes go up a second time.
	maxUnconfirmed = 64 << 20
)

// An Uploader sends the outbox to the server, and knows how much of it that has.
type Uploader struct {
	Store *blockstore.Store
	Quota *Quota
	// Unconfirmed says that it is time for an operation, which moves the store's Stored on.
	Unconfirmed wait.Nudge

	wanted wait.Nudge
	moved  wait.Broadcast

	mu       sync.Mutex
	uploaded blocks.Position // in this session
	failure  error           // of the last attempt, until one succeeds
	failing  time.Time       // since when
	skipped  skipped
}

// Hurry sends what is in the outbox, however little.
func (u *Uploader) Hurry() { u.wanted.Send() }

// State returns how much of the outbox has gone up, and why no more has.
func (u *Uploader) State() (uploaded blocks.Position, failure error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	return max(u.uploaded, u.Store.Stored()), u.failure
}

// Uploaded implements protocol.Outbox.
func (u *Uploader) Uploaded() blocks.Position {
	at, _ := u.State()
	return at
}

// Backlog returns the bytes that have yet to go up.
func (u *Uploader) Backlog() int64 { return int64(u.Store.Outbox.End() - u.Uploaded()) }

// Synced implements protocol.Outbox.
func (u *Uploader) Synced() blocks.Position { return u.Store.Outbox.Synced() }

// Confirm implements protocol.Outbox.
func (u *Uploader) Confirm(uploaded, stored blocks.Position) {
	u.change(func() {
		u.uploaded = max(u.uploaded, uploaded)
		u.Store.SetStored(stored)
	})
}

// Rewind forgets what only an earlier session's word vouches for.
func (u *Uploader) Rewind() {
	u.change(func() { u.uploaded, u.failure, u.skipped = 0, nil, skipped{} })
}

// Restart begins with another server, which needs no more of the outbox up to stored.
func (u *Uploader) Restart(stored blocks.Position) {
	u.Rewind()
	u.Confirm(0, stored)
}

func (u *Uploader) change(apply func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	apply()
	u.moved.Fire()
}

func (u *Uploader) report(at blocks.Position, failure error) {
	u.change(func() {
		if u.failure == nil {
			u.failing = time.Now()
		}
		u.uploaded, u.failure = max(u.uploaded, at), failure
	})
}

func (u *Uploader) failingFor() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.failing)
}

// Await waits until the server has the outbox up to a position. If the quota is used up,
// it is content with what needs, if given, says is needed of that.
func (u *Uploader) Await(s *protocol.Session, target blocks.Position, needs Needs) error {
	u.Hurry()
	for skipping := false; ; {
		moved := u.moved.Changed()
		switch at, failure := u.State(); {
		case at >= target:
			return nil
		case fault.Is(failure, fault.Full) && skipping:
			return failure
		case fault.Is(failure, fault.Full):
			if skipping = true; u.skipNeedless(s, needs) != nil {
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

// batch returns the upload of some of the outbox, from a position on.
func (u *Uploader) batch(from blocks.Position, limit int) (wire.Upload, error) {
	u.mu.Lock()
	skip := u.skipped
	u.mu.Unlock()
	if from < skip.before && skip.before-from < 2*UploadBatch {
		limit = 1 // so that no batch reaches across
	} else if skip.needed != nil && u.Quota.Left() <= 0 {
		limit = min(limit, wire.SmallUpload/4) // which a full server still takes
	}
	found, next, err := u.Store.Outbox.ReadFrom(from, limit)
	return UploadOf(u.Store.Keys(), next, slices.DeleteFunc(found, func(block blocks.Block) bool { return skip.has(block.Name, next) })), err
}

// Along returns a part of the outbox, if it may travel with a head.
func (u *Uploader) Along(at, target, limit blocks.Position) (*wire.Upload, error) {
	if _, failure := u.State(); at >= target || target-at > limit || failure != nil || u.Quota.Left() < 4*UploadBatch {
		return nil, nil
	}
	batch, err := u.batch(at, int(target-at))
	if batch.Position < target { // it goes on in the next segment
		return nil, err
	}
	return &batch, err
}

// Run sends the outbox for as long as a session lasts. It has a connection
// of its own, so that operations and fetches never queue behind a large file.
func (u *Uploader) Run(s *protocol.Session) {
	for ok := true; ok; {
		c, err := s.Another()
		if err == nil {
			err = u.send(s.Ctx, c)
		}
		if err != nil && !fault.Is(err, fault.Offline) && !fault.Is(err, fault.Full) { // perhaps a removal or a move, which the roster proves
			epochs := len(u.Store.Keys())
			if s.FetchRoster() == nil && len(u.Store.Keys()) > epochs {
				continue
			}
		}
		if !s.Over() {
			if u.report(0, err); !fault.Is(err, fault.Offline) || u.failingFor() > grace {
				u.Store.Events.Warn("cannot upload", err)
			}
		}
		ok = wait.Sleep(s.Ctx, time.Second)
	}
}

// send uploads from the known position on, until it fails.
func (u *Uploader) send(ctx context.Context, c *wire.Client) error {
	outbox := u.Store.Outbox
	p := newPipeline(ctx, c, func(end blocks.Position) {
		if u.report(end, nil); int64(end-u.Store.Stored()) >= min(maxUnconfirmed, u.Store.Limit/4) && outbox.Sync() == nil {
			u.Unconfirmed.Send()
		}
	})
	defer c.Close()
	for at, end := u.Uploaded(), outbox.End(); p.ctx.Err() == nil; {
		if at = max(at, u.Uploaded()); at >= end {
			select {
			case <-u.wanted.Sent():
				end = outbox.End()
			case <-c.Closed():
				p.fail(protocol.ErrLost)
			case <-p.ctx.Done():
			}
		} else if batch, err := u.batch(at, UploadBatch); err != nil {
			p.fail(err)
		} else {
			p.start(batch)
			for _, sent := range batch.Blocks {
				buffers.Put(sent.Data)
			}
			at = batch.Position
			outbox.Cool(at)
		}
	}
	return p.finish()
}
