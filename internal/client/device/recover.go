package device

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// A Recovery says how far a volume has come in a new generation.
type Recovery struct {
	Ticket string
	// Unreached says that the former server gave nothing, so only cached blocks were copied.
	Unreached bool
	// Voided has the names on the invitations that ended with the former generation.
	Voided []string
	// Awaited are the members who have yet to follow.
	Awaited []string
	// Missing are the paths that cannot be read, and Filled those that now hold
	// their newest readable version.
	Missing, Filled []string
	// Final says that all has been filled that can be.
	Final bool
	// Notices say what else has come to light.
	Notices []string
}

// Recover starts the next generation on a server, and moves this device there. It
// closes the present one if that is healthy. Cut short, it can be run again.
func (d *Device) Recover(ctx context.Context, url wire.URL) (r Recovery, err error) {
	defer d.move()()
	healthy, err := d.prepareRecovery(ctx)
	if err != nil {
		return r, err
	}
	old, addresses := d.currentRoster(), url.Endpoint().Addresses
	next, err := d.found(ctx, url, old)
	if err != nil {
		return r, err
	}
	s := d.seatIn(next, addresses)
	s.founded, s.unmended = true, d.locked(d.withheld) != nil
	c, err := d.carry(ctx, s)
	if err == nil && healthy {
		if err = d.closeGeneration(ctx, next, addresses); err == nil {
			c, err = d.carry(ctx, s) // what came in meanwhile
		}
	}
	if err != nil {
		return r, err
	}
	r, err = d.arrive(ctx, s, c)
	r.Voided = d.voided(old)
	return r, err
}

// prepareRecovery merges what it still can, and reports whether the server is in working order.
func (d *Device) prepareRecovery(ctx context.Context) (healthy bool, err error) {
	d.lookBack(ctx)
	s, _ := d.link.current()
	barred := d.locked(d.barred)
	switch {
	case barred != nil && !fault.Is(barred, fault.Failed) && !errors.Is(barred, errWithheld) && !errors.Is(barred, errCutShort) && !d.movedToNowhere(ctx):
		return false, barred
	case !d.self().Admin:
		return false, errors.New("only an admin starts a new generation; ask one to run this command, and follow with the ticket that it prints")
	}
	return s != nil && barred == nil, nil
}

// movedToNowhere reports whether the generation was closed for one that does not answer.
func (d *Device) movedToNowhere(ctx context.Context) bool {
	t, err := ticketFormat.Decode(d.currentRoster().ClosingNote(d.keys()))
	if _, closed := d.currentRoster().Closed(); !closed || d.Halted() != nil {
		return false
	} else if err != nil {
		return true
	}
	s := d.reach(ctx, t)
	if s != nil {
		s.Close()
	}
	return s == nil
}

// found returns the roster of the next generation, which it starts unless an
// earlier run has.
func (d *Device) found(ctx context.Context, url wire.URL, old *roster.Roster) (*roster.Roster, error) {
	p := d.people.Load()
	c, err := wire.Connect(ctx, p.credentials.Over(d.options.Network), url.Endpoint(), wire.Hello{Token: &url.Token}, nil)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if next := d.begun(old); next != nil && next.Server() == url.Key {
		if s := d.reach(ctx, ticketFor(next, url.Endpoint().Addresses)); s != nil {
			s.Close()
			return next, nil
		}
	}
	known := noteOf(old, p.keys)
	for slot, h := range d.currentRegisters() {
		known.Heads[slot], known.Numbers[slot] = h.Ref, h.Number
	}
	e, err := old.Renew(p.identity, p.keys, url.Key, d.claim().Receipt, noteFormat.Encode(known), time.Now())
	if err == nil {
		e, err = c.Found(ctx, old.Entries(0), e)
	}
	next := old.Clone()
	if err == nil {
		err = next.Append(e)
	}
	if err != nil {
		return nil, err
	}
	return next, d.locked(func() error {
		d.ledger.Part.Next, d.unsaved = &nextGeneration{After: old.Head().Length, Entry: e}, true
		return d.save()
	})
}

// begun returns the generation of an earlier run, unless the roster has changed since.
func (d *Device) begun(old *roster.Roster) *roster.Roster {
	d.mu.Lock()
	n := d.ledger.Part.Next
	d.mu.Unlock()
	if _, closed := old.Closed(); n == nil || n.After != old.Head().Length && (!closed || n.After+1 != old.Head().Length) {
		return nil
	}
	next, _ := roster.Load(append(old.Entries(0)[:n.After], n.Entry))
	return next
}

// closeGeneration keeps the others from writing to a generation that has moved,
// and merges what they wrote last.
func (d *Device) closeGeneration(ctx context.Context, next *roster.Roster, addresses []wire.Address) error {
	if _, closed := d.currentRoster().Closed(); !closed {
		_, err := d.changeRoster(ctx, func(_ *session, r *roster.Roster) (roster.Entry, error) {
			if r.Head().Length+1 != next.Start() {
				return roster.Entry{}, errors.New("the members have changed while the volume was being copied; run the same command again")
			}
			p := d.people.Load()
			return r.Close(p.identity, p.keys, ticketFormat.Encode(ticketFor(next, addresses)), time.Now())
		})
		if err != nil {
			return err
		}
	}
	if err := tolerateDamage(d.Refresh(ctx)); err != nil {
		return fmt.Errorf("the last changes could not be fetched: %w; run the same command again", err)
	}
	return nil
}

// A fillPolicy says when older versions take the place of what is missing.
type fillPolicy int

const (
	fillNever fillPolicy = iota
	fillOnceAllFollowed
	fillNow
)

// Conclude reports on the last recovery. With fill, it fills in what is missing.
func (d *Device) Conclude(ctx context.Context, fill bool) (Recovery, error) {
	defer d.move()()
	if err := d.finishMove(ctx); err != nil {
		return Recovery{}, err
	}
	withheld := d.locked(d.withheld) != nil
	if d.lookPastBar(ctx); d.currentRoster().Start() == 1 && !withheld {
		return Recovery{}, fault.New(fault.Usage, "give the ticket that an admin got, or as an admin start the next generation with --server")
	}
	if fill {
		return d.conclude(ctx, fillNow)
	}
	return d.conclude(ctx, fillNever)
}

func (d *Device) conclude(ctx context.Context, how fillPolicy) (r Recovery, err error) {
	r.Ticket = d.ticket().text()
	if err = tolerateDamage(d.syncNow(ctx)); errors.Is(err, errWithheld) {
		r.Notices = append(r.Notices, err.Error())
		return r, nil
	} else if err != nil {
		return r, err
	}
	registers := d.currentRegisters()
	for _, j := range d.others() {
		if _, followed := registers[j]; !followed {
			r.Awaited = append(r.Awaited, d.name(j))
		}
	}
	r.Final = how == fillNow || how == fillOnceAllFollowed && len(r.Awaited) == 0
	r.Missing, r.Filled, err = d.fill(ctx, r.Final)
	return r, err
}
