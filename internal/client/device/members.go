package device

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/internal/words"
	"github.com/faustfs/faustfs/ustor"
)

// A Standing says whether someone belongs. Scripts rely on these names.
type Standing string

// The standings.
const (
	Current Standing = "member"
	Invited Standing = "invited"
	Former  Standing = "removed"
)

// A Member is one line of `faustfs members`.
type Member struct {
	Name    string    `json:"name"`
	State   Standing  `json:"state"`
	Admin   bool      `json:"admin"`
	Self    bool      `json:"self"`
	Key     string    `json:"key"`
	Joined  time.Time `json:"joined,omitzero"`
	Expires time.Time `json:"expires,omitzero"` // of an invitation
}

// Members returns all who belong or belonged, and then the open invitations.
func (d *Device) Members() (all []Member) {
	r, p := d.currentRoster(), d.people.Load()
	for _, m := range p.members {
		state := Current
		if !m.Active() {
			state = Former
		}
		all = append(all, Member{Name: p.names[m.Slot], State: state, Admin: m.Admin, Self: m.Slot == p.self.Slot, Key: wire.KeyText(m.Key), Joined: m.Joined})
	}
	for _, i := range openInvitations(r) {
		all = append(all, Member{Name: i.Name(p.keys), State: Invited, Admin: i.Admin, Key: wire.KeyText(i.Key), Expires: i.Expires})
	}
	return all
}

func openInvitations(r *roster.Roster) []roster.Invitation {
	return slices.DeleteFunc(r.Invitations(), func(i roster.Invitation) bool { return i.Usable(time.Now()) != nil })
}

// voided returns the names on the invitations that were open before, and are no longer.
func (d *Device) voided(before *roster.Roster) (names []string) {
	still := openInvitations(d.currentRoster())
	for _, i := range openInvitations(before) {
		if !slices.ContainsFunc(still, func(s roster.Invitation) bool { return s.Position == i.Position }) {
			names = append(names, i.Name(d.keys()))
		}
	}
	return names
}

// Remove removes a member or withdraws an invitation, and starts a key epoch. It
// returns the names on all invitations that this has voided.
func (d *Device) Remove(ctx context.Context, name string) (voided []string, err error) {
	var before atomic.Pointer[roster.Roster]
	_, err = d.changeRoster(ctx, func(s *session, r *roster.Roster) (roster.Entry, error) {
		before.Store(r.Clone())
		p, err := peopleOf(r, d.people.Load().identity)
		if err != nil {
			return roster.Entry{}, err
		}
		position, last, err := d.findHolder(s, r, p, name)
		if err != nil {
			return roster.Entry{}, err
		}
		return r.Remove(p.identity, p.keys, position, last, time.Now())
	})
	if err != nil {
		return nil, err
	}
	// An operation ties the removal into the history, so that hiding it is a fork.
	_ = d.online(ctx, false, func(s *session) error {
		_ = d.mergeHeads(s.ctx)
		return d.publish(s, always, nil)
	})
	return d.voided(before.Load()), nil
}

// findHolder returns the position of the entry that added a name, and how far a member has got.
func (d *Device) findHolder(s *session, r *roster.Roster, p *people, name string) (position uint32, last ustor.Mark, err error) {
	for _, m := range p.members {
		if m.Active() && p.names[m.Slot] == name {
			err = d.readMark(s, m.Slot)
			d.mu.Lock()
			defer d.mu.Unlock()
			return m.Position, d.marks[m.Slot], err
		}
	}
	for _, i := range openInvitations(r) {
		if i.Name(p.keys) == name {
			return i.Position, last, nil
		}
	}
	return 0, last, fmt.Errorf("the volume has no member and no open invitation called %q; `faustfs members %s --all` lists them", name, d.dir.Name())
}

// readMark reads how far a member has got, even while the device withholds its changes.
func (d *Device) readMark(s *session, slot ustor.Slot) error {
	if d.locked(d.withheld) == nil {
		return d.read(s, []ustor.Slot{slot})
	}
	d.operating.Lock()
	defer d.operating.Unlock()
	d.mu.Lock()
	writing := d.ledger.Part.Writing != nil
	d.mu.Unlock()
	if writing {
		return fmt.Errorf("a write under the old key would have to go out first; run `faustfs recover %s --server URL`, and then this command again", words.Shell(d.dir.Name()))
	}
	err := d.complete(s, nil, 0) // an earlier read
	if err == nil {
		err = d.locked(func() error {
			d.unsaved = true
			return d.faust.Read(slot)
		})
	}
	if err != nil {
		return err
	}
	return d.complete(s, nil, 0)
}
