package sim

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

const (
	maxMembers = 8
	maxJoins   = 2
	admins     = 2 // the first slots
)

var now = time.Unix(1_800_000_000, 0)

// identities are shared by all runs, as making them costs more than a run.
type identities struct {
	server          *crypto.Identity
	members, guests []*crypto.Identity // by slot, and then those who join during a run
}

var team = sync.OnceValue(func() identities {
	ids := identities{server: crypto.NewIdentity(crypto.NewSecret())}
	for range maxMembers + maxJoins {
		ids.members = append(ids.members, crypto.NewIdentity(crypto.NewSecret()))
		ids.guests = append(ids.guests, crypto.NewIdentity(crypto.NewSecret()))
	}
	return ids
})

// A volume is one roster as it was with each number of members.
type volume map[int]*roster.Roster

// Both volumes have the same members and the same server.
type twoVolumes struct{ home, foreign volume }

var volumes = sync.OnceValue(func() twoVolumes { return twoVolumes{newVolume(), newVolume()} })

func newVolume() volume {
	ids, r, v := team(), &roster.Roster{}, volume{}
	founder, host := ids.members[0], roster.Host{Identity: ids.server}
	must(r.Endorse(must(roster.Found(founder, ids.server.Public(), "team", "founder", roster.NewestFormat, now)), host))
	host.Mark = func(ustor.Slot) ustor.Mark { return ustor.Mark{} }
	keys := must(r.Keys(founder))
	for n := 1; n < maxMembers; n++ {
		must(r.Endorse(must(r.Invite(founder, keys, guest(n), ustor.Receipt{}, now)), host))
		must(r.Endorse(must(r.Enrol(ids.guests[n], ids.members[n], now)), host))
		v[n+1] = r.Clone()
	}
	return v
}

func guest(n int) roster.Guest {
	id := team().guests[n]
	return roster.Guest{Name: fmt.Sprint("device", n), Key: id.Public(), Recipient: id.Recipient(), Admin: n < admins}
}

// changeMembers has an admin add a member, or remove one where it last saw it.
func (w *world) changeMembers() {
	admin := w.devices[w.rand.IntN(admins)]
	if admin.fetchRoster(); !admin.running() {
		return
	}
	keys := must(admin.roster.Keys(admin.identity))
	if w.guests < maxJoins && len(admin.roster.Members()) < maxMembers && w.chance(0.6) {
		w.join(admin, keys)
		return
	}
	m := pick(w, admin.roster.Members())
	e, err := admin.roster.Remove(admin.identity, keys, m.Position, admin.marks[m.Slot], now)
	if err == nil && admin.propose(e) {
		w.counts["removals"]++
	}
}

func (w *world) join(admin *device, keys roster.Keys) {
	n := maxMembers + w.guests
	w.guests++
	witness := admin.client.Claim().Receipt
	if !admin.propose(must(admin.roster.Invite(admin.identity, keys, guest(n), witness, now))) {
		return
	}
	r, id := admin.roster.Clone(), team().members[n]
	e, err := w.server.endorse(admin, must(r.Enrol(team().guests[n], id, now)))
	if err != nil {
		return
	}
	w.expect(r.Append(e))
	d := w.addDevice(id, r, nil)
	w.server.admit(d, admin)
	w.expect(d.client.Witness(witness))
	d.save()
	w.counts["joins"]++
}

var errRefused = errors.New("the server refuses")

func (d *device) propose(e roster.Entry) bool {
	e, err := d.server.endorse(d, e)
	if err == nil {
		d.expect(d.roster.Append(e))
	}
	return err == nil
}

// copyDevice clones d. If d then sleeps while its copy works, and wakes later,
// it is a device restored from a backup.
func (w *world) copyDevice(d *device) {
	if !d.running() || len(w.devices) >= maxMembers+2 {
		return
	}
	w.addDevice(d.identity, d.roster.Clone(), d.saved).pending = d.pending
	if d.asleep = w.chance(0.5); d.asleep {
		w.counts["restored devices"]++
	} else {
		w.counts["cloned devices"]++
	}
}
