package roster

import (
	"maps"
	"slices"
	"time"
)

// An Omission says how a roster fails to keep out those whom another has removed.
type Omission struct {
	members     []Member
	invitations []Invitation
	// Hopeless says that all its admins are among them.
	Hopeless bool
}

// Names returns whom the roster must remove. If that is nobody, it only needs a new key.
func (o *Omission) Names(keys Keys, now time.Time) (names []string) {
	for _, m := range o.members {
		names = append(names, m.Name(keys))
	}
	for _, i := range o.invitations { // the others end along with their inviter, or with any removal
		if i.Usable(now) == nil && !slices.ContainsFunc(o.members, func(m Member) bool { return m.Slot == i.Inviter }) {
			names = append(names, i.Name(keys))
		}
	}
	return names
}

// Omits returns nil if all removals of another roster of the volume are in force in r.
// They are if r has their entries. They are also if r's key was made after the two
// parted, and was given to none of the removed, nor to anyone whom those have brought in since.
//
// A removal does not count if trusted has shut its author out. That is the roster of
// whoever asks, so all of its own removals count.
func (r *Roster) Omits(other, trusted *Roster) *Omission {
	common := r.Common(other)
	void := other.shutOut(trusted, trusted.removalsAfter(trusted.Common(other)))
	removals := slices.DeleteFunc(other.removalsAfter(common), func(e epoch) bool { return void[e.by] })
	if len(removals) == 0 {
		return nil
	}
	out, exposed := r.shutOut(other, removals), r.EpochStart() <= common
	o := &Omission{Hopeless: true}
	for _, m := range r.members {
		if m.Active() && out[m.Position] {
			o.members, exposed = append(o.members, m), true
		} else if m.Active() && m.Admin {
			o.Hopeless = false
		}
	}
	for _, i := range r.invitations {
		if out[i.Position] && i.wrapped.epoch == r.Epoch() { // even if it has ended since
			o.invitations, exposed = append(o.invitations, i), true
		}
	}
	if !exposed {
		return nil
	}
	return o
}

func (r *Roster) removalsAfter(length uint32) []epoch {
	return slices.DeleteFunc(slices.Clone(r.epochs[1:]), func(e epoch) bool { return e.started.Length <= length })
}

// shutOut returns the positions in r of all holders whom removals in other keep from its
// later keys: the removed, the invitations that had ended by then, and whom those have brought in.
func (r *Roster) shutOut(other *Roster, removals []epoch) map[uint32]bool {
	common, out := r.Common(other), map[uint32]bool{}
	for _, e := range removals {
		out[e.removed] = true
	}
	removed := slices.DeleteFunc(other.Members(), func(m Member) bool { return !out[m.Position] })
	for _, i := range other.invitations {
		if n := len(removals); n > 0 && other.epochs[i.wrapped.epoch].started.Length < removals[n-1].started.Length {
			out[i.Position] = true
		}
	}
	maps.DeleteFunc(out, func(position uint32, _ bool) bool { return position > common })

	invitations := r.invitations
	for _, m := range r.members { // in the order of their entries, so that inviters come first
		for ; len(invitations) > 0 && invitations[0].Position < m.Position; invitations = invitations[1:] {
			r.inherit(out, invitations[0])
		}
		if m.Position > common && (out[m.invitation] || slices.ContainsFunc(removed, func(gone Member) bool { return gone.Key == m.Key })) {
			out[m.Position] = true
		}
	}
	for _, i := range invitations {
		r.inherit(out, i)
	}
	return out
}

// inherit shuts an invitation out along with its inviter, who knows its secret.
func (r *Roster) inherit(out map[uint32]bool, i Invitation) {
	if out[r.members[i.Inviter].Position] {
		out[i.Position] = true
	}
}

// Includes reports whether a device that has other may go on with r: it is the same
// volume, not a generation that other has left behind, and omits none of other's removals.
func (r *Roster) Includes(other *Roster) bool {
	return r.Common(other) > 0 && !other.Succeeds(r.scope) && r.Omits(other, other) == nil
}
