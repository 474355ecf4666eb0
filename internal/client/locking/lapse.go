package locking

import (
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
	if !l.active.Load() {
		return nil
	}
	l.atoning.Lock()
	defer l.atoning.Unlock()
	_, err := l.retract(ctx)
	return err
}

// retract turns the changes that are not yet folded into conflict copies, once for each lapse.
func (l *Locker) retract(ctx context.Context) (*protocol.Lapse, error) {
	l.step(nil)
	l.mu.Lock()
	lapse, lost, confirmed := l.table.Lapse(), l.table.TakeLost(), l.confirmed
	l.mu.Unlock()
	for _, key := range lost {
		path, _ := l.Volume.Present(ctx).PathOf(records.ID(key)) // the event goes out even without one
		l.Events.Report(events.Event{Kind: events.Warning, Path: path, Message: fmt.Sprintf(
			"the lock on %q is lost, as this device could not renew it for %v. Its program gets I/O errors until it lets go, "+
				"and what it had not published is kept in conflict copies", path, claims.Lease)})
	}
	if noted := l.Member.State().Part.Lapse; lapse == nil || noted != nil {
		return noted, nil
	}
	late, err := l.Volume.Retract(ctx, lapse.Files)
	if err != nil {
		return nil, err
	}
	noted := &protocol.Lapse{Confirmed: confirmed, Late: late}
	return noted, l.Member.NoteLapse(noted)
}

// BeforeFold implements exchange.Rider. After a lapse, it sees to it that the next head
// sets aside what came too late.
func (l *Locker) BeforeFold(s *protocol.Session) error {
	if !l.active.Load() {
		return nil
	}
	l.atoning.Lock()
	defer l.atoning.Unlock()
	lapse, err := l.retract(s.Ctx)
	if lapse == nil || err != nil {
		return err
	}
	if err = l.Exchange.ReadAll(s); err == nil {
		err = fault.UnlessDamaged(l.MergeAll(s.Ctx))
	}
	if err == nil {
		err = fault.UnlessDamaged(l.Volume.SetLateAside(s.Ctx, lapse.Confirmed, lapse.Late))
	}
	if err == nil {
		err = l.Member.NoteLapse(nil)
	}
	if err == nil {
		l.step(func(t *claims.Table, _ claims.Instant) { t.Atoned() })
	}
	return err
}
