package roster

import (
	"errors"
	"slices"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/ustor"
)

// Remove proposes to remove the member, or void the invitation, that the entry at
// position added. A member is stopped at last.
func (r *Roster) Remove(admin *crypto.Identity, keys Keys, position uint32, last ustor.Mark, now time.Time) (Entry, error) {
	previous, err := r.current(keys)
	if err != nil {
		return Entry{}, err
	}
	key := crypto.NewSecret()
	rm := &remove{
		Position: position, Last: last, KeyCheck: keyCheck(key),
		Previous: key.Seal(nil, purposeChain, previous[:]), Wrapped: map[uint32][]byte{},
	}
	after := r.Clone()
	err = after.expel(rm, time.Unix(now.Unix(), 0))
	for _, h := range after.holders() {
		if err == nil {
			rm.Wrapped[h.Position], err = h.recipient.Wrap(purposeEpoch, key)
		}
	}
	if err != nil {
		return Entry{}, err
	}
	return r.propose(admin, body{Time: now.Unix(), Remove: rm})
}

func (r *Roster) remove(b body, rm *remove) error {
	if err := r.expel(rm, time.Unix(b.Time, 0)); err != nil {
		return err
	}
	author, _ := r.Member(b.Author)
	if !author.Active() {
		return fault.New(fault.Refused, "a device cannot remove itself, as it would know the new key; ask another admin to remove it")
	}
	r.epochs = append(r.epochs, epoch{check: rm.KeyCheck, previous: rm.Previous, started: r.Head(), removed: rm.Position, by: author.Position})
	holders := r.holders()
	if len(holders) != len(rm.Wrapped) || slices.ContainsFunc(holders, func(h *holder) bool { return len(rm.Wrapped[h.Position]) == 0 }) {
		return errors.New("a removal hands the new key to exactly those who remain")
	}
	for _, h := range holders {
		h.wrapped = &wrapping{epoch: r.Epoch(), key: rm.Wrapped[h.Position], earlier: h.wrapped}
	}
	return nil
}

// expel ends what rm names. A member's open invitations go with it, as it knows their secrets.
func (r *Roster) expel(rm *remove, now time.Time) error {
	slot := slices.IndexFunc(r.members, func(m Member) bool { return m.Position == rm.Position && m.Active() })
	found := slot >= 0
	if found {
		r.members[slot].RemovedAt, r.members[slot].last, r.members[slot].Left = r.Head().Length, rm.Last, now
	}
	for at := range r.invitations {
		switch i := &r.invitations[at]; {
		case i.closed != nil:
		case i.Position == rm.Position:
			i.closed, found = refuse("was withdrawn"), true
		case int(i.Inviter) == slot:
			i.closed = refuse("came from a member who has been removed since")
		default:
			i.closed = i.Usable(now)
		}
	}
	switch {
	case !found:
		return errors.New("there is no such member or open invitation")
	case !slices.ContainsFunc(r.members, func(m Member) bool { return m.Admin && m.Active() }):
		return errors.New("the last admin cannot be removed; first add another with `faustfs invite --admin`")
	}
	return nil
}

// holders returns all who get the keys of new epochs.
func (r *Roster) holders() (all []*holder) {
	for at := range r.members {
		if r.members[at].Active() {
			all = append(all, &r.members[at].holder)
		}
	}
	for at := range r.invitations {
		if r.invitations[at].closed == nil {
			all = append(all, &r.invitations[at].holder)
		}
	}
	return all
}
