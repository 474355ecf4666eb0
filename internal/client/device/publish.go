package device

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// An occasion says how little is reason enough to publish a head.
type occasion int

const (
	// onChange wants changes of this member. What others wrote is in their own heads.
	onChange occasion = iota
	// toCatchUp is content with anything that would let cleaning free more.
	toCatchUp
	always
)

// due reports whether there is a head to publish. The caller holds d.mu.
func (d *Device) due(folded volume.Folded, when occasion) bool {
	last, clock := d.ledger.Own, folded.Snapshot.Clock
	behind := !d.ledger.Part.Registered || !slices.Equal(last.Peers, d.peers())
	switch {
	case when == always, d.underOldKey(), clock[d.actor()] > d.published().Batch, behind && d.options.Resident:
		return true
	case when == onChange:
		return false
	}
	holding := last.Holds != nil || len(folded.Holds.Contents)+len(folded.Holds.Trees) > 0
	return behind || holding || !last.Snapshot.Clock.Covers(clock) || folded.Holds.Settled-last.Settled > uploadBatch
}

// underOldKey reports whether a removed member could open the head in this member's
// register. The caller holds d.mu.
func (d *Device) underOldKey() bool {
	return d.ledger.Part.Registered && outdated(d.ledger.Own.Ref.Epoch, d.keys())
}

// publish brings all finished changes to the server: blocks first, then the head
// that names them. amend, if any, has the last word on that head.
func (d *Device) publish(s *session, when occasion, amend func(*history.Head)) error {
	d.publishing.Lock()
	defer d.publishing.Unlock()
	if err := d.mergeFirst(s); err != nil {
		return err
	}
	for {
		if err := d.publishOnce(s, when, amend); !errors.Is(err, errOldKey) {
			return err
		}
	}
}

// mergeFirst keeps a device that joins afresh from publishing a tree that may have been swept.
func (d *Device) mergeFirst(s *session) error {
	d.mu.Lock()
	unprotected := d.unprotected()
	d.mu.Unlock()
	if !unprotected || d.volume.Backlog().Base.Root.Empty() {
		return nil
	}
	return tolerateDamage(d.mergeHeads(s.ctx))
}

func (d *Device) publishOnce(s *session, when occasion, amend func(*history.Head)) error {
	before := d.blocks.outbox.End()
	folded, err := d.noteFold(d.volume.FoldUnsaved(s.ctx)) // so that one sync takes its nodes and the head
	if err != nil {
		return err
	}
	d.mu.Lock()
	due := d.due(folded, when)
	d.mu.Unlock()
	if !due {
		return d.volume.Save()
	}
	w, value, err := d.nextHead(s, folded, amend)
	if err != nil {
		return err
	}
	along, err := d.blocks.along(d.blocks.position(), w.Outbox, maxAlong)
	if along == nil && err == nil {
		if err = d.awaitUpload(s, w.Outbox, &folded); err == nil { // the new nodes go once more, for the server to pass on
			along, err = d.blocks.along(before, w.Outbox, wire.MaxBrought)
		}
	}
	if err != nil {
		return err
	}
	defer s.spent.Send()
	return d.operate(s, operation{along: along, epoch: &w.Head.Ref.Epoch, begin: func() error {
		if err := d.faust.Write(value); err != nil {
			return err
		}
		w.Summary, d.unsaid, d.ledger.Part.Writing = d.unsaid, volume.Summary{}, &w
		return nil
	}})
}

func (d *Device) fold(ctx context.Context) (volume.Folded, error) {
	return d.noteFold(d.volume.Fold(ctx))
}

// noteFold keeps a fold's summary for the next publication.
func (d *Device) noteFold(folded volume.Folded, err error) (volume.Folded, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.unsaid = d.unsaid.Add(folded.Summary)
	return folded, err
}

// nextHead makes a head, and returns once it, its snapshot and all its blocks are durable here.
func (d *Device) nextHead(s *session, folded volume.Folded, amend func(*history.Head)) (w write, value []byte, err error) {
	d.mu.Lock()
	last, peers, givenUp := d.ledger.Own, d.peers(), givenUpBy(d.people.Load(), d.heads)
	d.mu.Unlock()
	h, err := d.chains.Next(s.ctx, last, folded, time.Now().UnixNano(), d.pruning(s))
	if err != nil {
		return w, nil, err
	}
	// A restored device's twin may have got further, and a horizon with it.
	h.Number = max(h.Number, history.Number(d.people.Load().start-1)<<40)
	if h.Peers, h.GivenUp = peers, givenUp; amend != nil {
		amend(&h)
	}
	ref, block := blocks.Seal(d.keys(), blocks.Head, history.Format.Encode(h), nil)
	if err := d.blocks.outbox.Append(block); err != nil {
		return w, nil, err
	}
	w.Head, w.Outbox = history.Latest{Head: h, Ref: ref}, d.blocks.outbox.End()
	return w, codec.Marshal(registerValue{Epoch: ref.Epoch, Sealed: block.Data}), cmp.Or(d.volume.Save(), d.blocks.outbox.Sync())
}

const (
	// A lone change waits this long for a program to finish its file, and then a
	// moment for the rename that often follows.
	minPause, moment = time.Millisecond, 250 * time.Microsecond
	// In a burst of changes, heads go out at ever longer intervals, up to this one.
	maxPause = time.Second
	// A burst is over after this long without a change.
	burstGap = 25 * time.Millisecond
	// A member that only reads says this often what it has merged.
	catchUpInterval = time.Hour
)

// keepPublishing publishes whenever the volume changes, or a cleaning asks.
func (d *Device) keepPublishing(s *session) {
	hourly := time.NewTicker(catchUpInterval)
	defer hourly.Stop()
	for pause, when := minPause, onChange; ; {
		if err := d.publish(s, when, nil); err != nil {
			d.warn("cannot publish changes", err)
			delay := time.Second
			if fault.Is(err, fault.Full) { // each attempt looks for weeds
				delay *= 15
			}
			if !wait.Sleep(s.ctx, delay) {
				return
			}
			continue
		}
		idle := time.Now()
		select {
		case <-s.ctx.Done():
			return
		case <-hourly.C:
			when = toCatchUp
		case <-s.prompted.Sent():
			when = toCatchUp
		case <-d.volume.Changed():
			if pause = min(2*pause, maxPause); time.Since(idle) > minPause {
				pause = minPause
			}
			if when = onChange; pause == minPause {
				d.awaitClose()
			} else {
				d.gather(s, pause)
			}
		}
	}
}

// awaitClose does its own sleeping, as an idle program's timers take a millisecond at least.
func (d *Device) awaitClose() {
	for slept, writing := time.Duration(0), true; writing && slept < minPause; slept += moment {
		writing = d.volume.Backlog().Writing > 0
		_, _ = unix.Select(0, nil, nil, nil, new(unix.NsecToTimeval(int64(moment))))
	}
	select {
	case <-d.volume.Changed(): // which this publication takes along
	default:
	}
}

// gather waits for further changes, for at most pause.
func (d *Device) gather(s *session, pause time.Duration) {
	for end := time.Now().Add(pause); wait.Sleep(s.ctx, min(burstGap, time.Until(end))); {
		select {
		case <-d.volume.Changed():
			if time.Now().Before(end) {
				continue
			}
		default:
		}
		return
	}
}
