package device

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/ustor"
)

var errRemoved = errors.New("this device has been removed from the volume")

// halted says why the device has left the protocol, and what people can do about
// it. The caller holds d.mu.
func (d *Device) halted() error {
	const rejoin = "Get a new invitation and run `faustfs join`, which brings your unpublished work along"
	switch err := d.faust.Err(); {
	case d.ledger.Part.Outlived, errors.Is(err, ustor.ErrStale):
		return fault.New(fault.Stale, "%w, so it was restored from a backup or cloned; the server is not at fault. "+
			"The folder is read-only now. %s", ustor.ErrStale, rejoin)
	case errors.Is(err, faust.ErrFailed):
		return fault.New(fault.Failed, "%w. The folder is read-only now, and your unpublished work is kept. "+
			"`faustfs evidence export` gives the proof, and an admin moves everyone on with `faustfs recover`", err)
	case err != nil:
		return fmt.Errorf("the protocol has stopped: %w", err)
	case !d.self().Active():
		return fault.New(fault.Stale, "%w. What it has cached stays readable. If that was a mistake: %s", errRemoved, rejoin)
	}
	return nil
}

// Halted returns an error of kind Failed or Stale once the device has left the protocol.
func (d *Device) Halted() error { return d.locked(d.halted) }

// barred is halted, or else says that the volume has moved, that a removal is not in force in it, or
// that a move is unfinished. That stops publishing but not writing, as being offline does. The caller holds d.mu.
func (d *Device) barred() error {
	if d.halted() == nil && len(d.keys()) <= d.roster.Epoch() { // with the old key, a removed member could read on
		return errors.New("the last removal gave this device a wrong key, so it publishes nothing; ask an admin to start another key epoch, by making an invitation and removing it")
	}
	by, closed := d.roster.Closed()
	if err := d.halted(); err != nil || !closed || by == d.self().Slot && d.ledger.Part.Next != nil {
		return cmp.Or(err, d.withheld(), d.cutShort())
	}
	ticket := "TICKET"
	if t, err := ticketFormat.Decode(d.roster.ClosingNote(d.keys())); err == nil {
		ticket = t.text()
	}
	return fault.New(fault.Offline, "%s has moved the volume to another server. Your changes are kept; follow with `faustfs recover %s %s`",
		d.name(by), d.dir.Name(), ticket)
}

// verdict passes on an error from faust. If the device has just left the
// protocol, it says so once. The caller holds d.mu.
func (d *Device) verdict(err error) error {
	halt := d.halted()
	if err == nil || halt == nil {
		return err
	}
	if !d.ledger.Part.Halted {
		d.ledger.Part.Halted, d.unsaved = true, true
		d.volume.Freeze(true)
		d.warn("cannot store the evidence", errors.Join(d.save(), keepEvidence(d.dir, d.evidence())))
		kind := events.Stale
		if fault.Is(halt, fault.Failed) {
			kind = events.Fail
		}
		d.event(events.Event{Kind: kind, Message: halt.Error()})
		d.progress.Fire()
		d.link.drop(halt)
	}
	return halt
}
