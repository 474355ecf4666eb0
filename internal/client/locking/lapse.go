package locking

import (
	"cmp"
	"context"
	"fmt"

	"github.com/faustfs/faustfs/internal/client/claims"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// Tend does what a lapse calls for at once, without the server. Call it about once a second.
func (l *Locker) Tend(ctx context.Context) error {
	_, err := l.retract(ctx)
	return cmp.Or(err, l.noteLocked())
}

// noteLocked stores whether a crash would leave changes that were made under a lock. It also forgets a lapse that is over.
func (l *Locker) noteLocked() error {
	l.noting.Lock()
	defer l.noting.Unlock()
	l.mu.Lock()
	lapsing, locked := l.table.Lapsing(), l.table.Unpublished()
	l.mu.Unlock()
	if s := l.Member.State(); lapsing || s.Locked == locked && s.Lapse == nil {
		return nil
	}
	return l.Member.NoteLocks(locked, nil)
}

// confirmedIn starts the note of a lapse, for a member whose last head was in time.
func confirmedIn(s *protocol.State) protocol.Lapse {
	return protocol.Lapse{Confirmed: s.Own.Snapshot, Actor: s.Actor}
}

// retract turns the changes that are not yet folded into conflict copies, once for each lapse.
// It returns what has yet to be set aside, or nil.
func (l *Locker) retract(ctx context.Context) (_ *protocol.Lapse, err error) {
	l.noting.Lock()
	defer l.noting.Unlock()
	l.step(nil)
	l.mu.Lock()
	lapse, lost, note := l.table.Lapse(), l.table.TakeLost(), l.confirmed
	l.mu.Unlock()
	for _, key := range lost {
		path, _ := l.Volume.Present(ctx).PathOf(records.ID(key)) // the event goes out even without one
		l.Events.Report(events.Event{Kind: events.Warning, Path: path, Message: fmt.Sprintf(
			"the lock on %q is lost, as this device could not renew it for %v. Its program gets I/O errors until it lets go, "+
				"and what it had not published is kept in conflict copies", path, claims.Lease)})
	}
	if lapse == nil {
		return nil, nil
	} else if noted := l.Member.State().Lapse; noted != nil {
		return noted, nil
	}
	if note.Late, err = l.Volume.Retract(ctx, lapse.Files); err != nil {
		return nil, err
	}
	if lapse.Files && len(lost) == 0 {
		l.Events.Report(events.Event{Kind: events.Warning, Message: "a lock is lost before all that was written under it was known to be published. " +
			"Any such changes are taken back, and the files that they wrote are kept in conflict copies"})
	}
	return &note, l.Member.NoteLocks(false, &note)
}

// BeforeFold implements exchange.Rider. After a lapse, it sees to it that the next head
// sets aside what came too late.
func (l *Locker) BeforeFold(s *protocol.Session) error {
	if !l.active.Load() {
		return nil
	}
	lapse, err := l.retract(s.Ctx)
	if lapse == nil || err != nil {
		return err
	}
	if err = l.Exchange.ReadAll(s); err == nil {
		err = fault.UnlessDamaged(l.MergeAll(s.Ctx))
	}
	if err == nil {
		err = fault.UnlessDamaged(l.Volume.SetLateAside(s.Ctx, lapse.Confirmed, lapse.Late, lapse.Actor))
	}
	if err == nil {
		l.step(func(t *claims.Table, _ claims.Instant) { t.Atoned() })
	}
	return err
}
