package device

import (
	"cmp"
	"context"
	"errors"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// move starts a change of generation or identity, which lasts until done is called.
func (d *Device) move() (done func()) {
	d.maintaining.Lock()
	d.moving.Store(true)
	d.blocks.evicting.Lock() // one that is under way ends first
	defer d.blocks.evicting.Unlock()
	return func() {
		d.moving.Store(false)
		d.maintaining.Unlock()
	}
}

// quiesce waits for work that an ended session has left behind, and keeps more from starting.
func (d *Device) quiesce() (resume func()) {
	d.publishing.Lock()
	d.merging.Lock()
	d.operating.Lock()
	return func() {
		d.operating.Unlock()
		d.merging.Unlock()
		d.publishing.Unlock()
	}
}

func (s seat) endpoint() wire.Endpoint {
	return wire.Endpoint{Addresses: s.addresses, Key: s.roster.Server()}
}

// connect returns a connection to the seat's generation, for blocks.
func (s seat) connect(ctx context.Context, network wire.Network) (supplier, error) {
	id := crypto.NewIdentity(s.seed)
	keys, err := s.roster.Keys(id)
	if err != nil {
		return supplier{}, err
	}
	c, err := connectAs(ctx, network, id, s.endpoint(), bareHello(s.roster))
	return supplier{c, keys}, err
}

// enter moves the device to another seat, to which carry has copied its blocks.
func (d *Device) enter(ctx context.Context, s seat, c copying) error {
	target, err := s.connect(ctx, d.options.Network)
	if err != nil {
		return err
	}
	defer target.Close()
	d.blocks.borrowed.Store(&target)
	defer d.blocks.borrowed.Store(nil)
	defer d.link.hold()()
	defer func() { d.volume.Freeze(d.Halted() != nil) }()
	ours := d.knownHeads()
	if err := d.succeed(ctx, s, c, ours, target.keys); err != nil {
		return err
	}
	return d.reconcileActors(context.WithoutCancel(ctx), ours)
}

// succeed makes the volume that of the seat's actor, and takes the seat.
func (d *Device) succeed(ctx context.Context, s seat, c copying, ours knownHeads, theirKeys roster.Keys) (err error) {
	defer d.quiesce()()
	a := d.arrivalAt(s, c)
	next := volume.Succession{Actor: a.actor, Used: a.used, Store: func(c volume.Checkpoint) error { return d.sit(a, c) }}
	if next.Shared, err = d.shared(ctx, ours, s.roster, noteOf(s.roster, theirKeys)); err != nil {
		return err
	}
	if a.disowns {
		next.Shared[d.actor()] = 0
	}
	keys := d.keys()
	common := commonKeys(keys, theirKeys)
	if len(common) == len(keys) {
		return d.volume.Become(ctx, next)
	}

	r := &resealer{blockStore: d.blocks, keys: keys, common: common, former: d.reach(ctx, d.ticket())}
	if r.former != nil {
		defer r.former.Close()
	}
	next.Resealer, next.Store = r, func(c volume.Checkpoint) (err error) {
		if a.own, err = r.head(ctx, a.own, *c.Base); err != nil {
			return err
		}
		a.stored = r.skipped()
		return d.sit(a, c)
	}
	d.volume.Freeze(true)
	return d.volume.Become(ctx, next)
}

// An arrival is what a device takes along to a seat.
type arrival struct {
	seat
	copying
	own   history.Latest
	actor roster.Actor
	// used is the last batch that actor has given out, and leaving that of the present one.
	used, leaving volume.Batch
	// disowns says that the present actor's batches are all from a sibling generation, and may be a twin's here.
	disowns bool
}

func (d *Device) arrivalAt(s seat, c copying) arrival {
	a := arrival{seat: s, copying: c, leaving: d.volume.Backlog().Base.Clock[d.actor()]}
	a.actor = roster.ActorOf(crypto.NewIdentity(s.seed).Public()).In(s.roster.Start())
	d.mu.Lock()
	defer d.mu.Unlock()
	a.used = d.ledger.branches.used(a.actor)
	switch w := d.ledger.Part.Writing; {
	case s.seed != d.ledger.Seed: // a new member has a chain of its own
		a.disowns = !d.ledger.Part.Registered
	case w != nil: // others may have seen it, so it stays in the chain
		a.own = w.Head
	default:
		a.own = d.ledger.Own
	}
	return a
}

var errMembersChanged = errors.New("the members have changed meanwhile; run the same command again")

// sit takes a seat, in one durable step with the volume's checkpoint. The caller
// holds the link, and has quiesced the device.
func (d *Device) sit(a arrival, c volume.Checkpoint) error {
	left := d.ticket()
	p, client, fresh, err := a.take()
	if err == nil {
		err = d.blocks.outbox.Sync()
	}
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := cmp.Or(d.admits(a.seat), keepEvidence(d.dir, d.evidence())); err != nil {
		return err
	}
	if keys := d.keys(); len(keys) != a.epochs && len(commonKeys(keys, p.keys)) < len(keys) {
		return errMembersChanged
	}
	next := d.ledger
	next.branches, _ = next.branches.withRoster(d.roster, a.roster)
	if a.roster.Scope() != left.Scope {
		next.Former, next.branches = &left, next.branches.withDeparture(departure{
			Scope: left.Scope, Seed: next.Seed, Actor: d.actor(), Batch: a.leaving, Own: d.faust.Claim().Receipt,
			Shared: d.sharedRoster(), Evidence: d.faust.Evidence(), Failed: len(d.faust.Evidence()) > 0,
		})
	}
	fresh.Unreconciled = (a.roster.Scope() != left.Scope || next.Part.Unreconciled) && len(p.inClock(c.Base.Clock)) > 0
	next.Seed, next.Part, next.Own, next.Stored = a.seed, fresh, a.own, a.stored
	if err := d.db.write(journalList(c), rosterList(a.roster), ledgerList(next), next.branches.list(), list{name: headsName}); err != nil {
		return err
	}
	d.roster, d.faust, d.ledger, d.detour = a.roster, client, next, nil
	d.unsaved, d.rosterUnsaved, d.headsUnsaved = false, false, false
	clear(d.heads)
	clear(d.marks)
	d.people.Store(p)
	d.probing.reset()
	d.blocks.change(func() { d.blocks.stored, d.blocks.uploaded = a.stored, a.stored })
	d.progress.Fire()
	return nil
}
