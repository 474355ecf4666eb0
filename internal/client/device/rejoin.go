package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/words"
)

// A Rejoining names the identity that a device has left, and its new one.
type Rejoining struct {
	Was, Is string
	// Lingers says that the former one is still on the roster.
	Lingers bool
	// Missing are the paths whose blocks neither it nor the server has.
	Missing []string
}

// Rejoin enrols a device afresh that is stale, removed, or left out of a new
// generation. Its unpublished changes become those of the new identity.
func (d *Device) Rejoin(ctx context.Context, text []byte) (Rejoining, error) {
	in, err := findOne(armor.Invitation, invitationFormat, text)
	if err != nil {
		return Rejoining{}, err
	}
	j, err := newJoining(in, d.db.key, d.options.Network)
	if err != nil {
		return Rejoining{}, err
	}
	defer d.move()()
	was, old := d.self(), d.currentRoster()
	if err := d.needsRejoin(ctx, in, old); err != nil {
		return Rejoining{}, err
	}
	name := d.name(was.Slot)
	s, err := j.run(ctx, d.dir, func(r *roster.Roster, keys roster.Keys) error {
		return d.locked(func() error { return cmp.Or(d.learn(r), d.admits(seat{roster: r, keys: keys})) }) // before the invitation is spent
	})
	if err == nil {
		err = d.become(ctx, s)
	}
	if err != nil {
		return Rejoining{}, err
	}
	_ = os.Remove(j.seedFile(d.dir).path)
	former, listed := s.roster.Member(was.Key)
	r := Rejoining{Was: name, Is: d.name(d.self().Slot), Lingers: listed && former.Active()}
	d.event(events.Event{Kind: events.Member, Member: r.Is, Message: fmt.Sprintf("this device, formerly %s, has joined afresh as %s", r.Was, r.Is)})
	r.Missing, err = d.missing(ctx)
	return r, err
}

func (d *Device) needsRejoin(ctx context.Context, in invitation, old *roster.Roster) error {
	if in.Scope != old.Scope() {
		if old.Has(in.Roster.Head) {
			return errors.New("the invitation is from before the volume was recovered; ask for a new one")
		}
		d.lookBack(ctx)
		return nil
	}
	looking := d.Refresh(ctx) // a device that has just been restored does not know it yet
	switch halt := d.Halted(); {
	case fault.Is(halt, fault.Stale):
		return nil
	case halt != nil:
		return halt
	case fault.Is(looking, fault.Offline):
		return looking
	case looking == nil && !d.currentRoster().Has(in.Roster.Head):
		return fmt.Errorf("this device's server does not show that invitation, so the inviter is on another side of a fork. "+
			"Compare notes with `faustfs probe`; an admin then runs `faustfs recover %s --server URL`, and all follow that ticket", words.Shell(d.dir.Name()))
	}
	return fmt.Errorf("this device is a member of %q already, as %s; use the invitation on another device, or with --as to join a second time",
		d.dir.Name(), d.name(d.self().Slot))
}

// become moves the volume's unpublished work to a new seat.
func (d *Device) become(ctx context.Context, s seat) error {
	left := d.currentRoster().Scope()
	c, err := d.carry(ctx, s)
	if err == nil {
		err = d.enter(ctx, s, c)
	}
	if err == nil && left != s.roster.Scope() {
		_ = d.locked(func() error { return d.judgeFormer(left, nil) }) // which logs what it finds
	}
	return err
}

// missing publishes, and returns the paths that the server cannot supply. It offers
// all blocks once more, as a cleaning that was under way did not know of the new member.
func (d *Device) missing(ctx context.Context) (paths []string, err error) {
	if err = tolerateDamage(d.syncNow(ctx)); err == nil {
		err = d.resupply(ctx)
	}
	if err == nil {
		paths, _, err = d.fill(ctx, false)
	}
	return paths, err
}
