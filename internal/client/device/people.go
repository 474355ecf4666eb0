package device

import (
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// people is what the roster says in the clear, and who this device is in it. It is
// replaced, never changed, so that FUSE requests can read it without a lock.
type people struct {
	identity    *crypto.Identity
	credentials wire.Credentials
	self        roster.Member
	keys        roster.Keys

	members []roster.Member // by slot
	names   []string
	writers map[[6]byte]ustor.Slot // by roster.Actor.Member
	actor   roster.Actor           // of self, in this generation
	start   uint32                 // of the generation
}

func peopleOf(r *roster.Roster, id *crypto.Identity) (p *people, err error) {
	p = &people{identity: id, members: r.Members(), start: r.Start(), actor: roster.ActorOf(id.Public()).In(r.Start())}
	p.writers = map[[6]byte]ustor.Slot{}
	if p.keys, err = r.Keys(id); err != nil {
		return nil, err
	}
	p.self, _ = r.Member(id.Public())
	var taken []string
	for _, m := range p.members {
		name := m.Name(p.keys)
		if m.Active() && slices.Contains(taken, name) { // only an admin who bypassed the check can cause this
			name = fmt.Sprintf("%s-%d", name, m.Position)
		}
		if m.Active() {
			taken = append(taken, name)
		}
		p.names, p.writers[roster.ActorOf(m.Key).Member()] = append(p.names, name), m.Slot
	}
	p.credentials, err = wire.NewCredentials(id)
	return p, err
}

func (p *people) nameOf(a roster.Actor) string {
	if slot, ok := p.writers[a.Member()]; ok {
		return p.names[slot]
	}
	return hex.EncodeToString(a[:4])
}

// actorOf returns the actor by which horizons and mailboxes know a member, in any generation.
func (p *people) actorOf(slot ustor.Slot) roster.Actor { return roster.ActorOf(p.members[slot].Key) }

// slots returns those of the other members: with removed, also of the former ones.
func (p *people) slots(removed bool) (slots []ustor.Slot) {
	for _, m := range p.members {
		if m.Slot != p.self.Slot && (removed || m.Active()) {
			slots = append(slots, m.Slot)
		}
	}
	return slots
}

func (d *Device) self() roster.Member { return d.people.Load().self }

func (d *Device) actor() roster.Actor { return d.people.Load().actor }

func (d *Device) keys() roster.Keys { return d.people.Load().keys }

// others returns the slots of the members with whom changes are to become stable.
func (d *Device) others() []ustor.Slot { return d.people.Load().slots(false) }

func (d *Device) name(slot ustor.Slot) string { return d.people.Load().names[slot] }

func (d *Device) names(slots []ustor.Slot) (names []string) {
	for _, slot := range slots {
		names = append(names, d.name(slot))
	}
	return names
}

func (d *Device) nameOf(a roster.Actor) string { return d.people.Load().nameOf(a) }
