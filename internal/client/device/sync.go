package device

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/words"
	"github.com/faustfs/faustfs/ustor"
)

// online runs work on a session, and again on the next one if that is lost. A
// patient caller waits for the server until ctx ends; another gives up after one
// failed attempt. Work that ctx outlasts goes on in the background.
func (d *Device) online(ctx context.Context, patient bool, work func(*session) error) error {
	for {
		s, err := d.session(ctx)
		if err == nil {
			err = d.detached(ctx, func() error { return work(s) })
		}
		if barred := d.locked(d.barred); barred != nil {
			return barred
		}
		lost := s != nil && s.over()
		if !fault.Is(err, fault.Offline) || !patient && !lost || !wait.Sleep(ctx, minBackoff/2) {
			return err
		}
	}
}

// session returns one on which the protocol runs. It gives up after one failed attempt.
func (d *Device) session(ctx context.Context) (*session, error) {
	if err := d.locked(d.barred); err != nil {
		return nil, err
	}
	s, err := d.link.await(ctx, 0)
	return s, cmp.Or(d.locked(d.barred), err)
}

func (d *Device) detached(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	d.workers.Go(func() { done <- work() })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		_, uploading := d.blocks.state()
		return fault.New(fault.Offline, "%w", cmp.Or(uploading, errSlow))
	}
}

var errSlow = fault.New(fault.Offline, "the server did not finish in time; try again, or allow more with --timeout")

// Publish brings all sealed changes to the server. It gives up at once if the
// server cannot be reached.
func (d *Device) Publish(ctx context.Context) error {
	return d.online(ctx, false, func(s *session) error { return d.publish(s, onChange, nil) })
}

// CatchUp is Publish, and also says what this member has merged, for cleaning's sake.
func (d *Device) CatchUp(ctx context.Context) error {
	return d.online(ctx, false, func(s *session) error { return d.publish(s, toCatchUp, nil) })
}

// Refresh merges what the others have published. It gives up at once if the
// server cannot be reached.
func (d *Device) Refresh(ctx context.Context) error {
	asked := time.Now()
	return d.online(ctx, false, func(s *session) error { return d.refresh(s, asked) })
}

// refresh merges all that was published before a given time.
func (d *Device) refresh(s *session, asked time.Time) error {
	if s.started.Before(asked) { // or else its first reading will do
		if err := d.readAll(s); err != nil {
			return err
		}
	}
	return d.mergeHeads(s.ctx)
}

// Sync returns once all changes so far are published, and all heads so far are
// merged. It waits for the server until ctx ends.
func (d *Device) Sync(ctx context.Context) error {
	if err := d.sync(ctx, true); err != nil {
		return err
	}
	d.warn("cannot make room in the cache", d.sweepCache(ctx))
	return nil
}

// syncNow is Sync, but gives up at once if the server cannot be reached.
func (d *Device) syncNow(ctx context.Context) error { return d.sync(ctx, false) }

func (d *Device) sync(ctx context.Context, patient bool) error {
	asked := time.Now()
	if err := cmp.Or(d.Halted(), d.volume.Flush(ctx), d.volume.Save()); err != nil {
		return err
	}
	defer d.showUpload(ctx)()
	err := d.online(ctx, patient, func(s *session) error {
		refreshed := make(chan error, 1)
		go func() { refreshed <- d.refresh(s, asked) }() // while the blocks go up
		err := d.publish(s, onChange, nil)
		// The refusal may be of an upload from before the weeding, or of a deleted
		// file whose close the kernel had yet to report.
		for tries := 0; fault.Is(err, fault.Full) && tries < 2; tries++ {
			err = d.publish(s, onChange, nil)
		}
		merging := <-refreshed
		if err != nil {
			return err
		}
		// One damaged head must not keep the rest from going up.
		return cmp.Or(d.publish(s, toCatchUp, nil), merging)
	})
	if err != nil {
		return err
	}
	if s, _ := d.link.current(); s != nil {
		s.awaitCommit(false)
	}
	return d.volume.Flush(ctx)
}

// showUpload reports the outbox's progress until done is called.
func (d *Device) showUpload(ctx context.Context) (done func()) {
	ctx, cancel := context.WithCancel(ctx)
	var showing sync.WaitGroup
	showing.Go(func() {
		for from, arrivals := d.blocks.position(), d.blocks.arrivals.Load(); wait.Sleep(ctx, 100*time.Millisecond); {
			r := progress.Report{Stage: "uploading", Done: int64(max(d.blocks.position()-from, 0)), Total: int64(d.blocks.outbox.End() - from), Bytes: true}
			if r.Done >= r.Total {
				r = progress.Report{Stage: "merging", Done: d.blocks.arrivals.Load() - arrivals}
			}
			progress.Tell(ctx, r)
		}
	})
	return func() {
		cancel()
		showing.Wait()
	}
}

// AwaitStable returns once all writes so far are stable with every member.
func (d *Device) AwaitStable(ctx context.Context) error {
	defer d.announceStability()
	d.mu.Lock()
	target := d.published().Timestamp
	d.mu.Unlock()
	poll := time.NewTicker(time.Second) // in case the server withholds its hints
	defer poll.Stop()
	for {
		changed := d.progress.Changed()
		waiting, err := d.waitingFor(target)
		if err != nil || len(waiting) == 0 {
			return err
		}
		select {
		case <-changed:
		case <-poll.C:
			_ = d.online(ctx, false, d.readAll) // the next turn looks at the outcome
		case <-ctx.Done():
			return fault.New(fault.Offline, "your changes are published, but %s did not confirm them in time. "+
				"A member confirms when it is mounted and online, or runs `faustfs sync`; if it is, compare notes with `faustfs probe`", words.List(waiting))
		}
	}
}

func (d *Device) waitingFor(target ustor.Timestamp) (names []string, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, j := range d.others() {
		if d.faust.Stable(j) < target {
			names = append(names, d.name(j))
		}
	}
	return names, d.halted()
}
