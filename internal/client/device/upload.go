package device

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/wait"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/wire"
)

const (
	uploadBatch  = 1 << 20
	uploadWindow = 8 // batches on their way at once
	// maxAlong is how much of the outbox may travel with a head, which saves a round trip.
	maxAlong = 256 << 10
	// maxUnconfirmed bounds what a lost connection makes go up a second time.
	maxUnconfirmed = 64 << 20
)

// uploads tracks how much of the outbox the server has.
type uploads struct {
	wanted      wait.Nudge
	unconfirmed wait.Nudge // it is time for an operation, which moves stored on
	moved       wait.Broadcast

	uploadMu sync.Mutex
	stored   blocks.Position // as in the ledger
	uploaded blocks.Position // in this session
	failure  error           // of the last attempt, until one succeeds
	failing  time.Time       // since when
	weeds    weeds
}

func (u *uploads) hurry() { u.wanted.Send() }

func (u *uploads) position() blocks.Position {
	at, _ := u.state()
	return at
}

func (u *uploads) state() (blocks.Position, error) {
	u.uploadMu.Lock()
	defer u.uploadMu.Unlock()
	return u.uploaded, u.failure
}

func (u *uploads) confirmed() blocks.Position {
	u.uploadMu.Lock()
	defer u.uploadMu.Unlock()
	return u.stored
}

func (u *uploads) change(apply func()) {
	u.uploadMu.Lock()
	defer u.uploadMu.Unlock()
	apply()
	u.moved.Fire()
}

func (u *uploads) report(at blocks.Position, failure error) {
	u.change(func() {
		if u.failure == nil {
			u.failing = time.Now()
		}
		u.uploaded, u.failure = max(u.uploaded, at), failure
	})
}

func (u *uploads) failingFor() time.Duration {
	u.uploadMu.Lock()
	defer u.uploadMu.Unlock()
	return time.Since(u.failing)
}

func (u *uploads) confirm(uploaded, stored blocks.Position) {
	u.change(func() { u.uploaded, u.stored = max(u.uploaded, uploaded), stored })
}

// rewind forgets what only an earlier session's word vouches for.
func (u *uploads) rewind() {
	u.change(func() { u.uploaded, u.failure, u.weeds = u.stored, nil, weeds{} })
}

// awaitUpload waits until the server has the outbox up to a position, or all that
// folded needs of it.
func (d *Device) awaitUpload(s *session, target blocks.Position, folded *volume.Folded) error {
	d.blocks.hurry()
	for weeded := false; ; {
		moved := d.blocks.moved.Changed()
		switch at, failure := d.blocks.state(); {
		case at >= target:
			return nil
		case fault.Is(failure, fault.Full) && weeded:
			return failure
		case fault.Is(failure, fault.Full):
			if weeded = true; d.weed(s, folded) != nil {
				return failure
			}
		}
		select {
		case <-moved:
		case <-s.ctx.Done():
			return errLost
		}
	}
}

// batch returns the upload of some of the outbox, from a position on.
func (b *blockStore) batch(from blocks.Position, limit int) (wire.Upload, error) {
	b.uploadMu.Lock()
	weeds := b.weeds
	b.uploadMu.Unlock()
	if from < weeds.before && weeds.before-from < 2*uploadBatch {
		limit = 1 // so that no batch reaches across
	} else if weeds.needed != nil && b.quotaLeft() <= 0 {
		limit = min(limit, wire.SmallUpload/4) // which a full server still takes
	}
	found, next, err := b.outbox.ReadFrom(from, limit)
	return uploadOf(b.device.keys(), next, slices.DeleteFunc(found, func(block blocks.Block) bool { return weeds.has(block.Name, next) })), err
}

// along returns a part of the outbox, if it may travel with a head.
func (b *blockStore) along(at, target, limit blocks.Position) (*wire.Upload, error) {
	if _, failure := b.state(); at >= target || target-at > limit || failure != nil || b.quotaLeft() < 4*uploadBatch {
		return nil, nil
	}
	u, err := b.batch(at, int(target-at))
	if u.Position < target { // it goes on in the next segment
		return nil, err
	}
	return &u, err
}

// upload sends the outbox for as long as the session lasts. It has a connection
// of its own, so that operations and fetches never queue behind a large file.
func (d *Device) upload(s *session) {
	hello := s.hello
	hello.Hints = false
	server := wire.Endpoint{Addresses: []wire.Address{s.Address}, Key: d.currentRoster().Server()}
	for ok := true; ok; {
		c, err := d.greet(s.ctx, server, hello, nil)
		if err == nil {
			err = d.blocks.send(s.ctx, c)
		}
		if err != nil && !fault.Is(err, fault.Offline) && !fault.Is(err, fault.Full) { // perhaps a removal or a move, which the roster proves
			epochs := len(d.keys())
			if d.fetchRoster(s.ctx, s.Client) == nil && len(d.keys()) > epochs {
				continue
			}
		}
		if !s.over() {
			if d.blocks.report(0, err); !fault.Is(err, fault.Offline) || d.blocks.failingFor() > fetchGrace {
				d.warnAlways("cannot upload", err)
			}
		}
		ok = wait.Sleep(s.ctx, time.Second)
	}
}

// send uploads from the known position on, until it fails.
func (b *blockStore) send(ctx context.Context, c *wire.Client) error {
	f := newFlights(ctx, c, func(end blocks.Position) {
		if b.report(end, nil); int64(end-b.confirmed()) >= min(maxUnconfirmed, b.limit/4) && b.outbox.Sync() == nil {
			b.unconfirmed.Send()
		}
	})
	defer c.Close()
	for at, end := b.position(), b.outbox.End(); f.ctx.Err() == nil; {
		if at = max(at, b.position()); at >= end {
			select {
			case <-b.wanted.Sent():
				end = b.outbox.End()
			case <-c.Closed():
				f.fail(errLost)
			case <-f.ctx.Done():
			}
		} else if u, err := b.batch(at, uploadBatch); err != nil {
			f.fail(err)
		} else {
			f.start(u)
			for _, sent := range u.Blocks {
				buffers.Put(sent.Data)
			}
			at = u.Position
			b.outbox.Cool(at)
		}
	}
	return f.land()
}
