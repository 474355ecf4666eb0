package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// Follow moves this device to the generation on the ticket in text: it uploads the
// blocks that only it has, and merges its own head in. Run again, it offers them again.
func (d *Device) Follow(ctx context.Context, text []byte) (r Recovery, err error) {
	t, err := findOne(armor.Ticket, ticketFormat, text)
	if err != nil {
		return r, err
	}
	defer d.move()()
	switch present := d.currentRoster().Scope(); {
	case t.Scope.Volume != present.Volume:
		return r, fmt.Errorf("the ticket belongs to another volume than %q; `faustfs list` shows this device's volumes", d.dir.Name())
	case t.Scope == present:
		if err := d.finishMove(ctx); err != nil {
			return r, err
		}
		d.lookPastBar(ctx)
		if err := d.resupply(ctx); err != nil {
			return r, err
		}
		return d.conclude(ctx, fillNever)
	}
	d.lookBack(ctx) // the old server may yet show a removal, or that this device is stale
	next, err := d.fetchGeneration(ctx, t)
	if err != nil {
		return r, err
	}
	s := d.seatIn(next, t.Server.Addresses)
	if err := d.locked(func() error { return d.checkGeneration(s) }); err != nil {
		return r, err
	}
	c, err := d.carry(ctx, s)
	if err != nil {
		return r, err
	}
	return d.arrive(ctx, s, c)
}

// lookBack merges what it still can of the generation that the device is about to leave.
func (d *Device) lookBack(ctx context.Context) {
	looking, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	if d.Refresh(looking) != nil && !d.unreconciled() {
		merging, cancel := context.WithTimeout(ctx, 2*reachTimeout)
		defer cancel()
		_ = d.mergeHeads(merging) // or else their members bring them along
	}
}

func (d *Device) fetchGeneration(ctx context.Context, t ticket) (*roster.Roster, error) {
	if !t.Start.Verify(t.Scope, t.Server.Key) {
		return nil, errors.New("the ticket is forged, or was altered; ask an admin for the one that `faustfs recover` prints")
	}
	c, err := wire.Connect(ctx, d.people.Load().credentials.Over(d.options.Network), t.Server, t.hello(), nil)
	if fault.Is(err, fault.Refused) {
		return nil, fmt.Errorf("%w. If this device joined on the other side of a fork, `faustfs join` with a new invitation brings its work along", err)
	} else if err != nil {
		return nil, err
	}
	defer c.Close()
	if c.Welcome.Disowned != nil {
		return nil, errors.New("the ticket's server no longer has that generation; ask an admin for a new ticket")
	}
	next := &roster.Roster{}
	if err := c.ExtendRoster(ctx, next); err != nil {
		return nil, err
	}
	if next.Scope() != t.Scope || next.Server() != t.Server.Key {
		return nil, errors.New("the server shows another roster than the one on the ticket; ask an admin for a new ticket")
	}
	return next, nil
}

// checkGeneration says why this device must not follow. The caller holds d.mu.
func (d *Device) checkGeneration(s seat) error {
	if err := cmp.Or(d.learn(s.roster), d.admits(s)); err != nil {
		return err
	}
	self, listed := s.roster.Member(d.self().Key)
	if !listed || !self.Active() {
		return fault.New(fault.Stale, "this device is not a member of the new generation; get a new invitation and run `faustfs join`, which brings your unpublished work along")
	}
	if _, closed := s.roster.Closed(); closed {
		return errors.New("the volume has moved on from the generation on that ticket; ask an admin for the latest one")
	}
	if d.outlived(s.roster, self) {
		d.ledger.Part.Outlived, d.ledger.Part.Halted = true, false
	}
	if halt := d.halted(); fault.Is(halt, fault.Stale) {
		return d.verdict(halt)
	}
	return nil
}

// outlived reports whether the generation's founder knew of more that this member
// did than the member does. It may then have a twin. The caller holds d.mu.
func (d *Device) outlived(next *roster.Roster, self roster.Member) bool {
	keys, err := next.Keys(d.people.Load().identity)
	if err != nil {
		return false
	}
	own, last := d.ledger.Own, d.faust.Timestamp()+1 // the one after it may be pending
	if w := d.ledger.Part.Writing; w != nil {
		own = w.Head
	}
	known := noteOf(next, keys)
	number := known.Numbers[self.Slot]
	witness, _ := next.Renewal(keys)
	return number > own.Number || number > 0 && number == own.Number && known.Heads[self.Slot] != own.Ref ||
		witness.Verify(d.roster.Scope(), d.roster.Server()) && witness.Version.Timestamp(d.self().Slot) > last
}

// resupply offers the present generation all blocks of this device, and of the former one.
func (d *Device) resupply(ctx context.Context) error {
	if err := d.locked(d.barred); err != nil {
		return err
	}
	t := d.ticket()
	c, err := wire.Connect(ctx, d.people.Load().credentials.Over(d.options.Network), t.Server, t.hello(), nil)
	if err != nil {
		return err
	}
	defer c.Close()
	keys := d.keys()
	plan := supplyPlan{to: supplier{c, keys}, allowed: func() error {
		if len(d.keys()) > len(keys) { // the blocks would go up under the old one
			return errMembersChanged
		}
		return d.locked(d.barred)
	}}
	d.mu.Lock()
	left, present, known := d.ledger.Former, d.roster.Clone(), d.ledger.branches
	d.mu.Unlock()
	if left != nil {
		plan.from = d.reach(ctx, *left)
	}
	if plan.from != nil {
		defer plan.from.Close()
		if rosters, _ := known.during(left.Scope, present); len(rosters) > 0 {
			plan.origins = d.originsFor(rosters[0], present)
		}
	}
	_, err = d.supply(ctx, plan)
	return err
}
