// Package settling deletes the conflict copies that equal their winners, and tells of the others.
// The merge cannot do that, as it waits for no content.
package settling

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/transfer"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/wait"
)

const (
	// stride is how many extents are compared before the copy is looked at again: another member may have settled it.
	stride = 128
	// atOnce is how many copies are compared side by side, so that small ones do not cost a round trip each.
	atOnce = 16
	// maxExchanges ends a sync while others keep making copies.
	maxExchanges = 4

	trouble = "cannot compare the conflict copies"
)

// A Volume is the one that a Settler works on.
type Volume interface {
	Backlog() volume.Backlog
	Conflicts(context.Context) ([]volume.Conflict, error)
	Compare(ctx context.Context, pair [2][]byte, from int64, extents int) (content.Comparison, error)
	DropDuplicate(context.Context, records.Conflict) (bool, error)
}

// A Settler is safe for concurrent use.
type Settler struct {
	Volume   Volume
	Findings *Findings
	Events   *events.Reporter
	// Idle reports whether the device is offline or paused.
	Idle func() bool

	noticed   wait.Nudge
	surveying wait.Mutex // so that Findings hears of the states in their order
	drops     atomic.Int64
}

// Notice says that there is a new conflict name. It returns at once.
func (s *Settler) Notice() { s.noticed.Send() }

// List returns the sorted paths of the conflicts, less those that may yet turn out to be none.
// With an error, it returns those that it could read.
func (s *Settler) List(ctx context.Context) ([]string, error) {
	all, err := s.Volume.Conflicts(ctx)
	paths := []string{}
	for _, c := range all {
		if s.Findings.counts(c) {
			paths = append(paths, c.Paths...)
		}
	}
	slices.Sort(paths)
	return paths, err
}

// Report tells of the conflicts that are known to be real, and compares nothing.
func (s *Settler) Report(ctx context.Context) error {
	_, err := s.survey(ctx)
	return err
}

// survey is Report, and returns the copies that may be duplicates.
func (s *Settler) survey(ctx context.Context) (open []volume.Conflict, _ error) {
	s.surveying.Lock()
	defer s.surveying.Unlock()
	all, err := s.Volume.Conflicts(ctx)
	if err = fault.UnlessDamaged(err); err != nil { // whoever reads that part of the folder hears of it
		return nil, err
	}
	news, open := s.Findings.update(all, time.Now())
	for _, path := range news {
		s.Events.Conflicted(path)
	}
	return open, s.Findings.save()
}

// Look compares until ctx ends, for a caller that publishes nothing. So it deletes nothing either; see Run.
func (s *Settler) Look(ctx context.Context) { _, _ = s.settle(ctx, s.Idle, always) }

func always() bool { return true }
func never() bool  { return false }

// Sync is an exchange that leaves the copies settled, and that published. Each exchange can bring
// some back, with the repairs of members who have merged at the same time.
func (s *Settler) Sync(ctx context.Context, exchange func(context.Context) error) error {
	for range maxExchanges - 1 {
		before := s.drops.Load()
		if err := exchange(ctx); err != nil {
			return err
		}
		if _, err := s.settle(ctx, never, never); err != nil && ctx.Err() != nil {
			return fault.New(fault.Offline, "the conflict copies were not all compared in time; try again to go on, or allow more with --timeout")
		} else if fault.Is(err, fault.Offline) {
			return err
		} else if s.Events.Trouble(trouble, err); s.drops.Load() == before { // the changes are exchanged even so
			return nil
		}
	}
	return exchange(ctx)
}

// settle returns once each copy is deleted, known to differ or in use, and reports whether any is left open.
// It compares nothing while it is idle, and deletes nothing while it is to keep.
func (s *Settler) settle(ctx context.Context, idle, keep func() bool) (left bool, failure error) {
	for moved := true; ; {
		open, err := s.survey(ctx)
		if err != nil || len(open) == 0 || !moved || idle() {
			return err != nil || len(open) > 0, cmp.Or(err, failure)
		}
		var group errgroup.Group
		var progress atomic.Bool
		group.SetLimit(atOnce)
		for _, c := range open {
			group.Go(func() error {
				if c.Early || c.Spare || idle() || ctx.Err() != nil {
					return ctx.Err()
				}
				moved, err := s.work(ctx, c.Conflict, keep)
				progress.CompareAndSwap(false, moved)
				return err
			})
		}
		failure, moved = group.Wait(), progress.Load()
	}
}

// work takes one copy a stride further, and reports whether that has changed anything.
func (s *Settler) work(ctx context.Context, c records.Conflict, keep func() bool) (moved bool, err error) {
	was, suspect := s.Findings.comparison(c)
	now := was
	if was.Outcome == content.Undecided {
		if now, err = s.compare(ctx, c, was.At, suspect); fault.Is(err, fault.Damaged) {
			now.Outcome, err = content.Different, nil // what cannot be read is never deleted
		}
		s.Findings.compared(c, now, time.Now())
	}
	if now.Outcome != content.Equal || err != nil || keep() {
		return now != was, err
	}
	dropped, err := s.Volume.DropDuplicate(ctx, c)
	if dropped {
		s.drops.Add(1)
	}
	if errors.Is(err, syscall.EROFS) {
		err = nil
	}
	return dropped, fault.UnlessDamaged(err)
}

// compare first looks where an earlier version differed, so that a large file which keeps changing is not read again and again.
func (s *Settler) compare(ctx context.Context, c records.Conflict, from, suspect int64) (content.Comparison, error) {
	if from == 0 && suspect > 0 {
		if there, _ := s.Volume.Compare(ctx, c.Pairs[0], suspect, 1); there.Outcome == content.Different { // an error comes again below
			return there, nil
		}
	}
	now, err := s.Volume.Compare(ctx, c.Pairs[0], from, stride)
	for _, xattr := range c.Pairs[1:] {
		if now.Outcome == content.Equal && err == nil {
			var its content.Comparison
			if its, err = s.Volume.Compare(ctx, xattr, 0, stride); err != nil {
				now.Outcome = content.Undecided
			} else if its.Outcome != content.Equal {
				now.Outcome = content.Different
			}
		}
	}
	return now, err
}

// Run settles whenever the folder has changed, until ctx ends. An idle device only reports: a deletion
// that it could not publish would meet the others' later edits, and so make conflicts of those.
func (s *Settler) Run(ctx context.Context) {
	type state struct {
		root  tree.Ref
		edits int
	}
	var done state
	for due := true; ; {
		b, began := s.Volume.Backlog(), time.Now()
		if now := (state{b.Base.Root, b.Records}); due || now != done {
			left, err := s.settle(transfer.Background(ctx), s.Idle, s.Idle)
			s.Events.Trouble(trouble, err)
			done, due = now, left
		}
		select {
		case <-ctx.Done():
			return
		case <-s.noticed.Sent():
			due = true
		case <-time.After(min(max(time.Second, 10*time.Since(began)), 30*time.Second)):
		}
	}
}
