package device

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/internal/words"
	"github.com/faustfs/faustfs/ustor"
)

// maxWithFormer leaves a parcel that holds a former one room in every carrier.
const maxWithFormer = 512 << 10

// probe returns this member's probe, for a text.
func (d *Device) probe() ([]byte, error) { return d.probeWithin(armor.MaxPayload) }

// probeWithin returns as much of this member's probe as a carrier takes, once all that it vouches for is durable.
func (d *Device) probeWithin(limit int) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.halted(); fault.Is(err, fault.Stale) {
		return nil, err
	}
	if d.ctx.Err() != nil {
		return nil, errClosing
	}
	signed := d.faust.Probe()
	if len(signed)+parcelOverhead > limit { // the first release has kept evidence of any size
		signed = faust.SignProbe(d.roster.Scope(), d.people.Load().identity, d.faust.Claim(), nil)
	}
	shared := d.sharedRoster()
	p := parcelOf(d.roster, shared+uint32(excess(d.roster.Entries(shared), limit-parcelOverhead-len(signed))), signed)
	if former := d.formerParcel(); len(former)+len(parcelFormat.Encode(p)) <= maxWithFormer {
		p.Former = former
	}
	return parcelFormat.Encode(p), d.save()
}

// sharedRoster returns how many entries all members are known to have. The caller holds d.mu.
func (d *Device) sharedRoster() uint32 {
	shared := d.roster.Head().Length
	for _, j := range d.others() {
		shared = min(shared, max(d.faust.SharedRoster(j), d.people.Load().members[j].Position, d.roster.Start()))
	}
	return shared
}

// An apart is the error for a sound probe from a member who is in another generation.
type apart struct{ error }

// probed takes in a probe, and stores what it has learned.
func (d *Device) probed(message []byte) (from ustor.Slot, err error) {
	p, err := decodeParcel(message)
	if err != nil {
		return 0, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx.Err() != nil {
		return 0, errClosing
	}
	if p.Scope.Volume != d.roster.Scope().Volume {
		return 0, fmt.Errorf("the probe belongs to another volume than %q; `faustfs list` shows this device's volumes", d.dir.Name())
	}
	defer func() { d.warnOf(d.withheld()) }()
	from, err = d.takeParcel(p)
	former, decoding := decodeParcel(p.Former)
	if decoding != nil || former.Scope == p.Scope {
		return from, err
	}
	switch _, earlier := d.takeParcel(former); {
	case p.Scope == d.roster.Scope(), fault.Is(err, fault.Failed):
	case fault.Is(earlier, fault.Failed):
		err = earlier
	case earlier == nil || errors.As(earlier, new(apart)):
		err = apart{err}
	}
	return from, err
}

// takeParcel never returns nil for a parcel from another generation. The caller holds d.mu.
func (d *Device) takeParcel(p parcel) (ustor.Slot, error) {
	known, _ := d.ledger.branches.during(p.Scope, d.roster)
	if len(known) == 0 {
		return 0, d.elsewhere(p.Scope)
	}
	o, err := p.open(known)
	if err != nil {
		return 0, cmp.Or(d.verdict(d.halted()), probeError(err))
	}
	if p.Scope == d.roster.Scope() {
		return d.compareNotes(p, o)
	}
	if err := errors.Join(d.learn(o.roster), d.judgeFormer(p.Scope, o.evidence, o.claim, faust.Claim{Roster: p.Shared})); err != nil {
		return 0, err
	}
	return 0, apart{d.elsewhere(p.Scope)}
}

// compareNotes takes in a parcel of the present generation. The caller holds d.mu.
func (d *Device) compareNotes(p parcel, o openedParcel) (from ustor.Slot, err error) {
	before := d.faust.Save()
	if err = d.faust.Endorsed(p.Shared); err == nil || d.faust.Err() != nil { // a recovery must know of all removals
		err = d.extendRoster(p.Shared.Head.Length, p.Entries)
	}
	// Its version may prove a fork even if this device lacks entries, or if they say that the volume has moved.
	if err == nil || errors.Is(err, ustor.ErrRosterBehind) || fault.Is(err, fault.Offline) {
		from, err = d.faust.Probed(p.Probe)
	}
	storing := d.learn(o.roster) // if it is from the other side of a fork
	if halt := d.halted(); halt != nil {
		return from, d.verdict(halt)
	}
	if err != nil {
		return from, probeError(err)
	}
	d.probing.heardFrom(from, d.unaware(from) != nil)
	d.unsaved = d.unsaved || !bytes.Equal(before, d.faust.Save())
	return from, errors.Join(storing, d.save())
}

// warnOf logs trouble with a removal, if there is any.
func (d *Device) warnOf(err error) {
	if err != nil {
		d.warnAlways("a removal is not in force", err)
	}
}

var errForged = errors.New("the probe is forged, or was altered: its signatures do not check. It says nothing about the server; ask its sender for a new one")

func probeError(err error) error {
	switch {
	case errors.Is(err, faust.ErrRemoved):
		return fmt.Errorf("%w, so its word does not count; ask a current member for a probe", err)
	case errors.Is(err, ustor.ErrRosterBehind):
		return errors.New("the probe names members that this device has not heard of; send its sender a probe of yours, and ask for a new one")
	case errors.Is(err, codec.ErrNewer), errors.Is(err, faust.ErrAhead), errors.Is(err, faust.ErrOversized), errors.Is(err, roster.ErrRenewed):
		return err
	}
	return errForged
}

// elsewhere says what to do about a probe from another generation. The caller holds d.mu.
func (d *Device) elsewhere(scope crypto.Scope) error {
	if d.roster.Succeeds(scope) {
		return errors.New("the probe is from before the volume was recovered; its sender must follow with `faustfs recover`, and make a new one")
	}
	advice := "after a `faustfs recover` that this device has not followed; ask its sender for the ticket"
	if _, left := d.ledger.branches.departure(scope); left {
		advice = "which this device has left; its sender must follow this device's ticket"
	}
	return fmt.Errorf("the probe is from another generation of the volume, %s. If that is refused, an admin runs `faustfs recover %s --server URL`, and all follow that ticket",
		advice, words.Shell(d.dir.Name()))
}

// ExportProbe returns a probe as text, for any other member.
func (d *Device) ExportProbe() (string, error) {
	message, err := d.probe()
	if err != nil {
		return "", err
	}
	return armor.Block(armor.Probe, message), nil
}

// ImportProbes checks all probes in a text, and returns the senders who have been shown
// the same history, and have heard of all removals. An error of kind Failed outweighs any other.
func (d *Device) ImportProbes(text []byte) (senders []string, failure error) {
	defer d.announceStability()
	messages, err := armor.Find(armor.Probe, text)
	if err != nil {
		return nil, err
	}
	var heard []ustor.Slot
	var conviction error
	for _, message := range messages {
		switch from, err := d.probed(message); {
		case fault.Is(err, fault.Failed):
			conviction = err
		case err != nil:
			failure = err
		case !slices.Contains(heard, from):
			heard = append(heard, from)
		}
	}
	if conviction != nil {
		return nil, conviction
	}
	for _, j := range heard { // only now, as a later probe may show that its sender has caught up
		if name, err := d.consistentWith(j); err != nil {
			failure = errors.Join(failure, err)
		} else {
			senders = append(senders, name)
		}
	}
	return senders, failure
}

// ProbePeer compares notes with the member at an address, and returns its name.
func (d *Device) ProbePeer(ctx context.Context, address wire.Address) (string, error) {
	defer d.announceStability()
	var outcome error
	var from ustor.Slot
	_, err := peers.Exchange(ctx, address, prober{d, func(j ustor.Slot, err error) { from, outcome = j, err }})
	if err = cmp.Or(d.Halted(), err, outcome); err != nil {
		return "", err
	}
	return d.consistentWith(from)
}

// consistentWith returns the name of a member whose probe has agreed, unless that lacks a removal.
func (d *Device) consistentWith(j ustor.Slot) (string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if int(j) >= len(d.people.Load().members) {
		return "", errInterrupted
	}
	return d.name(j), d.unaware(j)
}

// prober is the device as package peers sees it.
type prober struct {
	device *Device
	// probed, if set, hears the outcome of each probe that comes in.
	probed func(from ustor.Slot, err error)
}

func (p prober) Credentials() wire.Credentials {
	return p.device.people.Load().credentials.Over(p.device.options.Network)
}

func (p prober) Knows(key crypto.PublicKey) bool {
	all := p.device.people.Load()
	return slices.ContainsFunc(all.slots(false), func(j ustor.Slot) bool { return all.members[j].Key == key })
}

func (p prober) Probe(limit int) ([]byte, error) { return p.device.probeWithin(limit) }

// Probed lets the exchange go on with a member in another generation, as both may learn from it.
func (p prober) Probed(message []byte) error {
	from, err := p.device.probed(message)
	if p.probed != nil {
		p.probed(from, err)
	}
	if errors.As(err, new(apart)) {
		return nil
	}
	return err
}
