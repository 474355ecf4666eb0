package device

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// extendRoster takes in entries that follow the first skip, of which it may have
// some already. One that contradicts the device's own convicts the server. The
// caller holds d.mu.
func (d *Device) extendRoster(skip uint32, entries []roster.Entry) error {
	before, length, wasBarred := d.people.Load(), d.roster.Head().Length, d.barred() != nil
	err := d.roster.Extend(skip, entries, d.faust.Endorsed)
	if d.roster.Head().Length == length {
		return d.verdict(err)
	}
	d.rosterUnsaved = true
	now, reading := peopleOf(d.roster, before.identity)
	if reading != nil {
		return reading
	}
	d.people.Store(now)
	err = errors.Join(err, d.save())
	for _, m := range now.members {
		name, known := now.names[m.Slot], int(m.Slot) < len(before.members)
		if !known {
			d.event(events.Event{Kind: events.Member, Member: name, Message: name + " has joined"})
		}
		if !m.Active() && m.Slot != now.self.Slot && (!known || before.members[m.Slot].Active()) {
			d.event(events.Event{Kind: events.Member, Member: name, Message: name + " has been removed, and cannot read what is written from now on"})
		}
	}
	switch barred := d.barred(); {
	case errors.Is(barred, errWithheld) && wasBarred: // the roster goes on, as only that can lift it
	case barred != nil:
		d.link.drop(barred)
		return d.verdict(barred)
	case wasBarred:
		d.link.interrupt()
	}
	return err
}

// fetchRoster brings the roster up to the server's.
func (d *Device) fetchRoster(ctx context.Context, c *wire.Client) error {
	for {
		d.mu.Lock()
		before := d.roster.Head().Length
		d.mu.Unlock()
		page, err := c.Roster(ctx, before-1) // the last entry again, which shows a fork
		if err != nil {
			return err
		}
		d.mu.Lock()
		err = d.extendRoster(before-1, page)
		d.mu.Unlock()
		if err != nil || len(page) <= 1 {
			return err
		}
	}
}

// withRoster runs op under d.mu, and once more after fetching the roster if op
// asks for that.
func (d *Device) withRoster(ctx context.Context, c *wire.Client, op func() error) error {
	if err := d.locked(op); !errors.Is(err, ustor.ErrRosterBehind) {
		return err
	}
	if err := d.fetchRoster(ctx, c); err != nil {
		return err
	}
	return d.locked(op)
}

// maxRosterRaces bounds how often others may get their entries in first.
const maxRosterRaces = 20

// changeRoster appends the entry that propose makes from the latest roster.
func (d *Device) changeRoster(ctx context.Context, propose func(*session, *roster.Roster) (roster.Entry, error)) (faust.Endorsement, error) {
	endorsed := make(chan faust.Endorsement, 1)
	attempt := func(s *session) error {
		if err := d.fetchRoster(s.ctx, s.Client); err != nil {
			return err
		}
		r := d.currentRoster()
		e, err := propose(s, r)
		if err == nil {
			e, err = s.Propose(s.ctx, e)
		}
		if err == nil {
			err = r.Append(e)
		}
		if err != nil {
			return err
		}
		endorsed <- e.EndorsementAt(r.Head().Length)
		_ = d.locked(func() error { return d.extendRoster(r.Head().Length-1, []roster.Entry{e}) }) // it counts, stored here or not
		return nil
	}
	err := d.onRoster(ctx, attempt)
	for races := 0; fault.Is(err, fault.Conflict) && races < maxRosterRaces; races++ {
		err = d.onRoster(ctx, attempt)
	}
	select {
	case e := <-endorsed: // even if the entry has halted this device
		return e, nil
	default:
		return faust.Endorsement{}, err
	}
}

// onRoster is online for a change of the roster, which a device makes even while it withholds all else.
func (d *Device) onRoster(ctx context.Context, work func(*session) error) error {
	if errors.Is(d.locked(d.barred), errWithheld) {
		d.lookPastBar(ctx)
	}
	if !errors.Is(d.locked(d.barred), errWithheld) {
		return d.online(ctx, false, work)
	}
	s, err := d.link.await(ctx, 0)
	if err != nil {
		return err
	}
	return d.detached(ctx, func() error { return work(s) })
}

// currentRoster returns a copy that needs no lock.
func (d *Device) currentRoster() *roster.Roster {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.roster.Clone()
}

// claim returns the latest that the server has signed.
func (d *Device) claim() faust.Claim {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.faust.Claim()
}
