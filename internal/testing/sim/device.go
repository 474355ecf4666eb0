package sim

import (
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// A device runs a faust.Client by the rules in its documentation. Its roster and
// saved survive a crash.
type device struct {
	*world
	number   int
	identity *crypto.Identity
	slot     ustor.Slot
	roster   *roster.Roster
	saved    []byte
	client   *faust.Client
	marks    map[ustor.Slot]ustor.Mark
	asleep   bool

	// What the simulator has seen it do.
	pending, last *operation
	stable        map[ustor.Slot]ustor.Timestamp
}

func (w *world) addDevice(id *crypto.Identity, r *roster.Roster, saved []byte) *device {
	m, _ := r.Member(id.Public())
	d := &device{
		world: w, number: len(w.devices), identity: id, slot: m.Slot, roster: r, saved: saved,
		marks: map[ustor.Slot]ustor.Mark{}, stable: map[ustor.Slot]ustor.Timestamp{},
	}
	d.client = must(faust.NewClient(r, d.slot, id, saved))
	w.devices = append(w.devices, d)
	return d
}

func (d *device) String() string { return fmt.Sprint("device ", d.number) }

func (d *device) key() crypto.PublicKey { return d.identity.Public() }

func (d *device) failed() bool { return errors.Is(d.client.Err(), faust.ErrFailed) }

func (d *device) running() bool {
	_, removed := d.roster.Removed(d.roster.Head(), d.slot)
	return d.client.Err() == nil && !removed && !d.asleep
}

// dies is a crash point. After a crash the device has only what it saved.
func (d *device) dies() bool {
	if !d.crashes() {
		return false
	}
	d.counts["crashes of members"]++
	d.client = must(faust.NewClient(d.roster, d.slot, d.identity, d.saved))
	return true
}

// save makes the client durable, and only then looks at what it says.
func (d *device) save() {
	d.saved = d.client.Save()
	for _, m := range d.roster.Members() {
		t := d.client.Stable(m.Slot)
		if t < d.stable[m.Slot] {
			d.violated("%v takes back stability with slot %d", d, m.Slot)
		}
		d.stable[m.Slot] = t
	}
	if d.failed() && !d.lied() {
		d.violated("property 5: %v accuses a server that has not lied: %w", d, d.client.Err())
	}
	if errors.Is(d.client.Err(), ustor.ErrStale) && len(d.copies()) == 1 {
		d.violated("%v is stale, and was never copied", d)
	}
}

// copies returns the devices with d's key, d among them.
func (d *device) copies() (all []*device) {
	for _, other := range d.devices {
		if other.identity == d.identity {
			all = append(all, other)
		}
	}
	return all
}

// proceed starts an operation or, if one is pending, may lose patience with the connection.
func (d *device) proceed() {
	switch {
	case !d.running():
	case d.client.Pending() == nil:
		d.invoke(d.anyOperation)
	case d.chance(0.25):
		d.reconnect()
	}
}

func (d *device) anyOperation() error {
	slot := func() ustor.Slot { return pick(d.world, d.roster.Members()).Slot }
	switch n := d.rand.IntN(10); {
	case n < 4:
		return d.write()
	case n < 7:
		return d.client.Read(slot())
	case n < 9:
		return d.client.Read(slot(), slot())
	}
	return d.client.DummyRead()
}

func (d *device) write() error {
	return d.client.Write(fmt.Appendf(nil, "value %d of %v", d.client.Timestamp()+1, d))
}

func (d *device) invoke(begin func() error) {
	if d.expect(begin()); d.dies() {
		return
	}
	d.save()
	if d.pending = d.history.invoked(d); !d.dies() {
		d.post(packet{kind: kindSubmit, device: d, body: d.client.Pending()})
	}
}

func (d *device) reconnect() {
	claim := d.client.Claim()
	if refusal := d.server.greet(d, claim); refusal != nil {
		d.expect(d.client.Disowned(claim, *refusal), faust.ErrFailed)
		d.save()
	} else if submit := d.client.Pending(); submit != nil {
		d.post(packet{kind: kindSubmit, device: d, body: submit})
	}
}

func (d *device) fetchRoster() {
	skip := d.roster.Head().Length - 1
	if d.roster.Extend(skip, d.server.entries(d, skip), d.client.Endorsed) != nil {
		d.save()
	}
}

func (d *device) withRoster(op func() error) error {
	if err := op(); !errors.Is(err, ustor.ErrRosterBehind) {
		return err
	}
	d.fetchRoster()
	return op()
}

func (d *device) receive(answer []byte) {
	var result ustor.Result
	err := d.withRoster(func() (err error) {
		result, err = d.client.Receive(answer)
		return err
	})
	if d.dies() {
		return
	}
	if d.save(); err != nil {
		return
	}
	d.returned(result, answer)
	if !d.dies() {
		d.post(packet{kind: kindCommit, device: d, body: d.client.Commit()})
	}
}

func (d *device) returned(result ustor.Result, answer []byte) {
	if d.last != nil && result.Timestamp <= d.last.timestamp || result.Timestamp != d.pending.timestamp {
		d.violated("property 4: %v returns the timestamp %d", d, result.Timestamp)
	}
	d.expect(d.history.returned(d.pending, result, answer))
	d.last, d.pending = d.pending, nil
	for _, r := range result.Registers {
		d.marks[r.Slot] = r.Mark
	}
	d.counts["operations"]++
}

func (d *device) hinted(hint []byte) {
	err := d.withRoster(func() error {
		_, err := d.client.Hint(hint)
		return err
	})
	if !d.lied() && d.Mode != Copied && d.running() {
		d.expect(err, ustor.ErrRosterBehind)
	}
	if !d.dies() {
		d.save()
	}
}

func (d *device) probeFor(to *device) packet {
	p := packet{kind: kindProbe, device: to, body: d.client.Probe()}
	if m, ok := d.roster.Member(to.key()); ok {
		p.skip = d.client.SharedRoster(m.Slot)
	}
	p.entries = d.roster.Entries(p.skip)
	if size := len(p.body) + len(codec.Marshal(p.entries)); size > peers.MaxStrangerProbe {
		d.violated("the probe of %v has %d bytes, which not every carrier takes", d, size)
	}
	return p
}

func (d *device) probed(p packet) {
	err := d.roster.Extend(p.skip, p.entries, d.client.Endorsed)
	if err == nil {
		_, err = d.client.Probed(p.body)
	}
	if d.Mode != Copied {
		d.expect(err, faust.ErrFailed, faust.ErrRemoved)
	}
	if d.counts["probes"]++; !d.dies() {
		d.save()
	}
}
