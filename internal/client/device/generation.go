package device

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A ticket says where a generation is. It holds no secret: only the roster that
// it names, signed by an admin, makes anyone follow.
type ticket struct {
	Server wire.Endpoint     `cbor:"1,keyasint"`
	Scope  crypto.Scope      `cbor:"2,keyasint"`
	Start  faust.Endorsement `cbor:"3,keyasint"`
}

var ticketFormat = codec.Format[ticket]{Name: "ticket", Number: 1}

func ticketFor(r *roster.Roster, addresses []wire.Address) ticket {
	return ticket{wire.Endpoint{Addresses: addresses, Key: r.Server()}, r.Scope(), bareHello(r).Claim.Roster}
}

func (t ticket) text() string { return armor.Line(armor.Ticket, ticketFormat.Encode(t)) }

func (t ticket) hello() wire.Hello {
	return wire.Hello{Scope: t.Scope, Claim: faust.Claim{Roster: t.Start}}
}

// A nextGeneration has been started on its server, with this entry.
type nextGeneration struct {
	After uint32       `cbor:"1,keyasint"` // so many entries of the roster
	Entry roster.Entry `cbor:"2,keyasint"`
}

// A note is what the admin who starts a generation knows of the members' last heads.
type note struct {
	Heads   map[ustor.Slot]blocks.Ref     `cbor:"1,keyasint"`
	Numbers map[ustor.Slot]history.Number `cbor:"2,keyasint"`
}

var noteFormat = codec.Format[note]{Name: "generation note", Number: 1}

func noteOf(r *roster.Roster, keys roster.Keys) note {
	_, data := r.Renewal(keys)
	n, err := noteFormat.Decode(data)
	if err != nil || n.Heads == nil || n.Numbers == nil {
		return note{map[ustor.Slot]blocks.Ref{}, map[ustor.Slot]history.Number{}}
	}
	return n
}

// reachTimeout bounds the wait for a server that is being left, and may be dead.
const reachTimeout = 5 * time.Second

// reach connects to a generation for its blocks. It returns nil if that is gone.
func (d *Device) reach(ctx context.Context, t ticket) *supplier {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	c, err := wire.Connect(ctx, d.people.Load().credentials.Over(d.options.Network), t.Server, t.hello(), nil)
	if err != nil {
		return nil
	}
	if c.Welcome.Disowned != nil {
		c.Close()
		return nil
	}
	return &supplier{c, d.keys()}
}

// seatIn returns this member's seat in another generation.
func (d *Device) seatIn(next *roster.Roster, addresses []wire.Address) seat {
	d.mu.Lock()
	defer d.mu.Unlock()
	keys, _ := next.Keys(d.people.Load().identity) // none if it is no member there
	return seat{seed: d.ledger.Seed, roster: next, keys: keys, addresses: addresses}
}

// A copying is the outcome of carry.
type copying struct {
	stored  blocks.Position // of the outbox
	reached bool            // the former server has answered
	epochs  int             // that the device knew as it began
}

// carry copies all blocks to a seat's generation, from this device and from the one that it is in.
func (d *Device) carry(ctx context.Context, s seat) (c copying, err error) {
	plan := supplyPlan{holdBack: s.unmended, allowed: func() error { return d.locked(func() error { return d.admits(s) }) }}
	if present := d.ticket(); present.Scope != s.roster.Scope() {
		plan.from = d.reach(ctx, present)
	}
	if c.reached = plan.from != nil; c.reached {
		defer plan.from.Close()
		d.lookForRemovals(ctx, plan.from.Client)
		defer d.lookForRemovals(ctx, plan.from.Client) // as the copying may take long
	}
	if err = plan.allowed(); err == nil {
		plan.to, err = s.connect(ctx, d.options.Network)
	}
	if err != nil {
		return c, err
	}
	defer plan.to.Close()
	keys := d.keys()
	if c.epochs = len(keys); c.reached {
		plan.origins, plan.from.keys = d.originsFor(d.currentRoster(), s.roster), keys
		if len(commonKeys(keys, plan.to.keys)) == len(keys) { // it may have wrapped blocks with later ones
			plan.from.keys = plan.to.keys
		}
	}
	if c.stored, err = d.supply(ctx, plan); err != nil {
		err = cmp.Or(plan.allowed(), fmt.Errorf("the blocks could not all be copied: %w. Nothing is lost; run the same command again, and it goes on from there", err))
	}
	return c, err
}

// lookForRemovals fetches the roster where no session would. The word of a server
// that is proven faulty is not asked for.
func (d *Device) lookForRemovals(ctx context.Context, c *wire.Client) {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	if d.Halted() == nil {
		_ = d.fetchRoster(ctx, c) // the device's state shows the outcome
	}
}

func (d *Device) ticket() ticket {
	d.mu.Lock()
	defer d.mu.Unlock()
	return ticketFor(d.roster, d.endpoint().Addresses)
}

// arrive enters a generation, and catches up there. It fills nothing in while a
// former server that was not proven faulty may yet come back.
func (d *Device) arrive(ctx context.Context, s seat, c copying) (Recovery, error) {
	failed, left := d.Halted() != nil, d.currentRoster().Scope()
	if err := d.enter(ctx, s, c); err != nil {
		return Recovery{}, err
	}
	d.event(events.Event{Kind: events.Online, Message: fmt.Sprintf("the volume goes on in a new generation, at %s", s.addresses[0])})
	conviction := d.locked(func() error { return d.judgeFormer(left, nil) }) // by what its founder knew
	how := fillNever
	if c.reached || failed {
		how = fillOnceAllFollowed
	}
	r, err := d.conclude(ctx, how)
	if r.Unreached = !c.reached; conviction != nil {
		r.Notices = append(r.Notices, conviction.Error())
	}
	return r, err
}
