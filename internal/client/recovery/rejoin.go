package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/protocol"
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
func (r Recoverer) Rejoin(ctx context.Context, text []byte) (Rejoining, error) {
	member := r.Link.Member
	in, err := membership.ParseInvitation(text)
	if err != nil {
		return Rejoining{}, err
	}
	e, err := in.Enrolment(r.DeviceKey, member.Network)
	if err != nil {
		return Rejoining{}, err
	}
	defer r.begin()()
	if err := r.needsRejoin(ctx, in); err != nil {
		return Rejoining{}, err
	}
	was := r.state()
	if e.Elsewhere = member.Chosen(); in.Scope == was.Roster.Scope() {
		e.Elsewhere = was.Server.Addresses
	}
	place, err := e.Run(ctx, member.Dir, func(next *roster.Roster, keys roster.Keys) error {
		return cmp.Or(member.Learn(next), r.state().Admits(protocol.Place{Roster: next, Keys: keys})) // before the invitation is spent
	})
	var c copied
	if err == nil {
		c, err = r.Mover.carry(ctx, place)
	}
	if err == nil {
		err = r.Mover.enter(ctx, c)
	}
	if err != nil {
		return Rejoining{}, err
	}
	if left := was.Roster.Scope(); left != place.Roster.Scope() {
		_ = member.JudgeFormer(left, nil) // which logs what it finds
	}
	e.Done(member.Dir)
	is := r.state()
	former, listed := place.Roster.Member(was.Self.Key)
	done := Rejoining{Was: was.Names[was.Self.Slot], Is: is.Names[is.Self.Slot], Lingers: listed && former.Active()}
	member.Events.Report(events.Event{Kind: events.Member, Member: done.Is, Message: fmt.Sprintf("this device, formerly %s, has joined afresh as %s", done.Was, done.Is)})
	if err = fault.UnlessDamaged(r.Exchange.SyncNow(ctx)); err == nil {
		err = r.Mover.copyAgain(ctx) // as a cleaning that was under way did not know of the new member
	}
	if err == nil {
		done.Missing, _, err = r.Filler.fill(ctx, false)
	}
	return done, err
}

func (r Recoverer) needsRejoin(ctx context.Context, in membership.Invitation) error {
	if old := r.state().Roster; in.Scope != old.Scope() {
		if old.Has(in.Roster.Head) {
			return errors.New("the invitation is from before the volume was recovered; ask for a new one")
		}
		r.lookBack(ctx)
		return nil
	}
	looking := r.Exchange.Refresh(ctx) // a device that has just been restored does not know it yet
	s := r.state()
	switch {
	case fault.Is(s.Halted, fault.Stale):
		return nil
	case s.Halted != nil:
		return s.Halted
	case fault.Is(looking, fault.Offline):
		return looking
	case looking == nil && !s.Roster.Has(in.Roster.Head):
		return fmt.Errorf("this device's server does not show that invitation, so the inviter is on another side of a fork. "+
			"Compare notes with `faustfs probe`; an admin then runs `faustfs recover %s --server URL`, and all follow that ticket", words.Shell(s.Volume))
	}
	return fmt.Errorf("this device is a member of %q already, as %s; use the invitation on another device, or with --as to join a second time", s.Volume, s.Names[s.Self.Slot])
}
