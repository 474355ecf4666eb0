package device

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/words"
	"github.com/faustfs/faustfs/ustor"
)

// Once a device has learnt of a removal, by any way, it goes to no roster in which that is
// not in force (admits), and publishes nothing while its present one is such (withheld).

var errWithheld = errors.New("this device publishes nothing, as it knows of a removal from another generation, or from the other side of a fork, that is not in force here")

// withheld says why the device keeps its changes to itself. The caller holds d.mu.
func (d *Device) withheld() error {
	o := d.ledger.branches.outstanding(d.roster)
	if o == nil {
		return nil
	}
	return fault.New(fault.Offline, "%w. Your changes are kept. Follow a ticket from an admin who knows of it, or have an admin here run %s; "+
		"on another device than that admin's, `faustfs recover %s` then goes on", errWithheld, remedy(o, d.keys(), d.dir.Name()), words.Shell(d.dir.Name()))
}

// learn keeps a roster of the volume that the device has been shown. The caller holds d.mu.
func (d *Device) learn(r *roster.Roster) error {
	known, news := d.ledger.branches.withRoster(r, d.roster)
	if !news {
		return nil
	}
	d.ledger.branches = known // it counts, stored or not
	if d.withheld() != nil {
		d.link.interrupt()
	}
	return d.db.write(known.list())
}

// interrupt ends the session or the attempt at one, so that the next starts from the device's present state.
func (l *link) interrupt() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cancel != nil {
		l.cancel(errInterrupted)
	}
}

// lookPastBar fetches the roster for a device that is barred, as that may lift the bar.
func (d *Device) lookPastBar(ctx context.Context) {
	if d.locked(d.barred) == nil {
		return
	}
	if s, _ := d.link.await(ctx, 0); s != nil {
		d.lookForRemovals(ctx, s.Client)
	}
}

// admits says why the device must not move to a seat, or hand its server a block. The caller holds d.mu.
func (d *Device) admits(s seat) error {
	next, name := s.roster, words.Shell(d.dir.Name())
	if next.Common(d.roster) == 0 {
		return fmt.Errorf("that is another volume, which only has the id of %q; ask an admin where it came from", d.dir.Name())
	}
	left, visited := d.ledger.branches.departure(next.Scope())
	if former := d.ledger.Former; !visited && former != nil && former.Scope == next.Scope() {
		left.Seed, visited = d.ledger.Seed, true
	}
	if d.roster.Succeeds(next.Scope()) || visited && (left.Seed == s.seed || left.Evidence != nil) {
		return fmt.Errorf("that is a generation which this device has left, and there is no way back. Its members can follow the ticket that `faustfs recover %s` prints here; "+
			"or an admin on either side runs `faustfs recover %s --server URL` once more, and all follow that ticket", name, name)
	}
	var o *roster.Omission
	if !next.Includes(d.roster) {
		o = next.Omits(d.roster, d.roster)
	} else if !s.unmended {
		o = d.ledger.branches.omittedBy(next, d.roster)
	}
	if o == nil {
		return nil
	}
	const omits = "that roster omits a removal which this device knows of, so a removed member could read on"
	if s.founded {
		return errors.New(omits + "; run the same command again")
	}
	if o.Hopeless {
		return fmt.Errorf("%s, and it has no admins but %s. An admin on this side must run `faustfs recover %s --server URL`, and all follow that ticket. "+
			"If that side is the right one after all, use `faustfs join --as OTHER-NAME` with an invitation, and copy your files over", omits, words.List(o.Names(s.keys, time.Now())), name)
	}
	return fmt.Errorf("%s. Have an admin there run %s, and then run this command again", omits, remedy(o, s.keys, d.dir.Name()))
}

// remedy returns the commands that put the removals in force.
func remedy(o *roster.Omission, keys roster.Keys, volume string) string {
	var commands []string
	for _, name := range o.Names(keys, time.Now()) {
		commands = append(commands, fmt.Sprintf("`faustfs remove %s %s`", words.Shell(volume), words.Shell(name)))
	}
	if len(commands) == 0 {
		return fmt.Sprintf("`faustfs invite %[1]s new-key` and `faustfs remove %[1]s new-key`, which changes the key", words.Shell(volume))
	}
	return words.List(commands)
}

// unaware says that a member is not known to have heard of the last removal. The caller holds d.mu.
func (d *Device) unaware(j ustor.Slot) error {
	p, known := d.people.Load(), d.faust.SharedRoster(j)
	if known >= d.roster.EpochStart() || d.roster.Epoch() == 0 {
		return nil
	}
	var removed []string
	for _, m := range p.members {
		if m.RemovedAt > known {
			removed = append(removed, p.names[m.Slot])
		}
	}
	if removed == nil {
		removed = []string{"an invitation"}
	}
	return fmt.Errorf("%[1]s has not heard of the removal of %[2]s, and writes under the old key until then. That device may have been offline, or the server may be hiding the removal. "+
		"Send %[1]s the output of `faustfs probe export %[3]s`, for `faustfs probe import` there, and ask for a new probe", p.names[j], words.List(removed), words.Shell(d.dir.Name()))
}
