package transfer

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

// A Quota has the server's last word on the volume's size.
type Quota struct {
	// Uploaded and End say how much of the outbox has gone up, and how much there is.
	Uploaded, End func() blocks.Position
	// Spent says that the volume's size may have changed.
	Spent wait.Nudge

	mu       sync.Mutex
	usage    wire.Usage
	includes blocks.Position // of the outbox
	read     time.Time
}

func (q *Quota) reading() (_ wire.Usage, includes blocks.Position, age time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.usage, q.includes, time.Since(q.read)
}

// Left counts what is still to go up as used.
func (q *Quota) Left() int64 {
	usage, includes, _ := q.reading()
	if usage.Quota <= 0 {
		return math.MaxInt64
	}
	return usage.Quota - min(max(usage.Used, 0), usage.Quota) - int64(q.End()-includes)
}

// Measure asks the server.
func (q *Quota) Measure(ctx context.Context, server *wire.Client) {
	uploaded := q.Uploaded()
	usage, err := server.Usage(ctx)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.read = time.Now(); err == nil {
		q.usage, q.includes = usage, uploaded
	}
}

// Run measures again and again for as long as a session lasts, if there is a quota.
func (q *Quota) Run(s *protocol.Session) {
	for q.Left() != math.MaxInt64 && wait.Sleep(s.Ctx, 200*time.Millisecond) {
		select {
		case <-s.Ctx.Done():
		case <-q.Spent.Sent():
			q.Measure(s.Ctx, s.Client)
		}
	}
}

// Needs adds to a set the blocks that are needed of those before a position in the outbox.
type Needs func(needed blocks.Set) (before blocks.Position, err error)

// skipped are the blocks of the outbox that need not go up. They are looked for only
// when the quota is used up: deleting a file that did not fit then lets the rest through.
type skipped struct {
	before blocks.Position
	needed blocks.Set
	listed blocks.Set // the server has these
}

func (s skipped) has(name blocks.Name, batchEnd blocks.Position) bool {
	return s.listed.Has(name) || batchEnd <= s.before && !s.needed.Has(name)
}

// skipNeedless makes the uploads leave out what they can. Without needs, that is only what the server has.
func (u *Uploader) skipNeedless(s *protocol.Session, needs Needs) error {
	skip := skipped{needed: blocks.Set{}, listed: blocks.Set{}}
	err := s.List(s.Ctx, func(page []blocks.Listing) error {
		for _, l := range page {
			if u.Store.Outbox.Has(l.Name) {
				skip.listed.Add(l.Name)
			}
		}
		return nil
	})
	if needs != nil && err == nil {
		skip.before, err = needs(skip.needed)
	}
	if err == nil {
		u.change(func() { u.skipped, u.failure = skip, nil })
	}
	return err
}
