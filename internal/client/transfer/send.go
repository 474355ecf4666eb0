package transfer

import (
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

const (
	uploadWindow = 8 // batches on their way at once
	// These bound what a lost connection makes go up a second time.
	maxUnconfirmed  = 64 << 20
	confirmInterval = 2 * time.Second
	// headStart lets the operation that confirms a slow batch get ahead of the next.
	headStart = 100 * time.Millisecond
)

// read returns the upload of about limit bytes from the start of some spans.
func (u *Uploader) read(spans blocks.Spans, limit int) (protocol.Along, error) {
	var all []blocks.Block
	var taken []blocks.Span
	for _, span := range spans {
		for span.From < span.To && limit > 0 {
			found, next, err := u.Store.Outbox.ReadSpan(span, limit)
			if err != nil {
				return protocol.Along{}, err
			}
			all, taken = append(all, found...), append(taken, blocks.Span{From: span.From, To: next})
			limit, span.From = limit-int(next-span.From), next
		}
	}
	end := taken[len(taken)-1].To
	return protocol.Along{Upload: UploadOf(u.Store.Keys(), end, all), Spans: blocks.SpansOf(taken...)}, nil
}

// Along returns a part of the outbox, if it is small enough to travel with a head.
func (u *Uploader) Along(spans blocks.Spans, limit int64) (*protocol.Along, error) {
	u.mu.Lock()
	size := spans.Size()
	fits := size > 0 && size <= min(limit, u.flow.size()) && u.failure == nil
	u.mu.Unlock()
	if !fits || u.Quota.Left() < 4*UploadBatch || u.Limit.spend(0, urgentCredit) > 0 {
		return nil, nil
	}
	u.Limit.spend(size, 0)
	along, err := u.read(spans, int(size))
	return &along, err
}

// Send sends the outbox for as long as a session lasts. It has a connection
// of its own, so that operations and fetches never queue behind a large file.
func Send(u *Uploader, s *protocol.Session) {
	for ok := true; ok; {
		c, err := s.Another()
		if err == nil {
			err = (&sending{Uploader: u, session: s, client: c, confirmed: time.Now()}).run()
		}
		if err != nil && !fault.Is(err, fault.Offline) && !fault.Is(err, fault.Full) { // perhaps a removal or a move, which the roster proves
			epochs := len(u.Store.Keys())
			if s.FetchRoster() == nil && len(u.Store.Keys()) > epochs {
				continue
			}
		}
		if !s.Over() {
			u.report(err)
			if lasted, _ := u.Failure(); !fault.Is(err, fault.Offline) || lasted > grace {
				u.Store.Events.Warn("cannot upload", err)
			}
		}
		ok = wait.Sleep(s.Ctx, time.Second)
	}
}

// A sending is the uploads over one connection.
type sending struct {
	*Uploader
	session *protocol.Session
	client  *wire.Client
	sent    blocks.Spans // and not yet acknowledged
	last    int64        // the size of the last batch, which a large block takes past its limit
	rests   time.Time    // until when; the Uploader's lock guards it

	// These belong to the pipeline's goroutine.
	unconfirmed int64
	confirmed   time.Time
}

// run uploads until it fails.
func (g *sending) run() error {
	defer g.client.Close()
	defer g.change(func() { g.flow = flow{} }) // the link may have changed
	p := newPipeline(g.session.Ctx, g.client)
	for end := g.Store.Outbox.End(); p.ctx.Err() == nil; {
		moved := g.Moved()
		spans, limit, again := g.next(end)
		if len(spans) > 0 {
			g.start(p, spans, limit)
			continue
		}
		select {
		case <-g.wanted.Sent():
			end = g.Store.Outbox.End()
		case <-moved:
		case <-again:
		case <-g.client.Closed():
			p.fail(protocol.ErrLost)
		case <-p.ctx.Done():
		}
	}
	return p.finish()
}

// next returns what to send now and how much of it, or else perhaps when to ask again.
func (g *sending) next(end blocks.Position) (spans blocks.Spans, limit int64, again <-chan time.Time) {
	full := g.Quota.Left() <= 0
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.paused() {
		g.sifted = false
		return nil, 0, nil
	}
	if limit = min(g.flow.size()/4, UploadBatch); full {
		limit = min(limit, wire.SmallUpload/4) // which a full server still takes
	} else if g.settings().LimitUp > 0 {
		limit = minWindow
	}
	g.sent = g.sent.Minus(g.done)
	if spans = g.first.Minus(g.done).Minus(g.sent); len(spans) == 0 && g.sifted {
		spans = blocks.Between(0, end).Minus(g.done).Minus(g.sent)
	}
	if len(spans) == 0 || !g.flow.fits(min(spans.Size(), max(limit, g.last))) {
		return nil, 0, nil
	}
	if delay := max(g.Limit.spend(0, 0), time.Until(g.rests)); delay > 0 {
		return nil, 0, time.After(delay)
	}
	return spans, limit, nil
}

func (g *sending) start(p *pipeline, spans blocks.Spans, limit int64) {
	batch, err := g.read(spans, int(limit))
	if err != nil {
		p.fail(err)
		return
	}
	g.sent, g.last = g.sent.Plus(batch.Spans), batch.Spans.Size()
	g.Limit.spend(g.last, 0)
	g.mu.Lock()
	one := g.flow.begin(g.last, time.Now())
	g.mu.Unlock()
	p.start(batch.Upload, func() { g.arrived(batch.Spans, one, len(batch.Blocks) > 0) })
	for _, sent := range batch.Blocks {
		buffers.Put(sent.Data)
	}
	g.Store.Outbox.Cool(g.Uploaded().Plus(g.sent).Prefix())
}

func (g *sending) arrived(spans blocks.Spans, one flight, travelled bool) {
	g.change(func() {
		if g.done, g.failure = g.done.Plus(spans), nil; travelled {
			g.flow.arrive(one, time.Now(), g.session.RoundTrip(), uploadWindow*UploadBatch)
			g.session.ExpectDelays(g.flow.blockTime())
		} else {
			g.flow.drop(one)
		}
		if time.Since(one.began) >= confirmInterval && g.flow.flying == 0 {
			g.rests = time.Now().Add(headStart)
		}
	})
	g.unconfirmed += one.size
	slow := time.Since(g.confirmed) >= confirmInterval && g.Backlog() > max(g.Rate(), minWindow)
	if (slow || g.unconfirmed >= min(maxUnconfirmed, g.Store.Limit()/4)) && g.Store.Outbox.Sync() == nil {
		g.unconfirmed, g.confirmed = 0, time.Now()
		g.Unconfirmed.Send()
	}
}
