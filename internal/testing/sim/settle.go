package sim

import (
	"errors"
	"slices"

	"github.com/faustfs/faustfs/ustor"
)

// settle is the "eventually" of properties 2 and 7: the crashes end, and what
// is still on its way is lost.
func (w *world) settle() {
	w.calm, w.flying = true, nil
	switch w.Mode {
	case Copied:
		w.settleCopies()
	case Lying:
		w.settleByProbes()
	default:
		for _, d := range w.devices {
			if d.client.Pending() != nil {
				w.runAlone(d)
			}
		}
		if w.chance(0.5) {
			w.settleByProbes()
		} else {
			w.settleByReads()
		}
	}
}

// correct returns the devices that no admin has removed.
func (w *world) correct() []*device {
	return slices.DeleteFunc(slices.Clone(w.devices), func(d *device) bool {
		return slices.ContainsFunc(w.devices, func(other *device) bool {
			m, ok := other.roster.Member(d.key())
			return ok && !m.Active()
		})
	})
}

// confirms reports whether d's operations up to t are stable with other.
func (d *device) confirms(other *device, t ustor.Timestamp) bool {
	m, ok := d.roster.Member(other.key())
	return t == 0 || ok && d.stable[m.Slot] >= t
}

func (w *world) timestamps() (all []ustor.Timestamp) {
	for _, d := range w.devices {
		all = append(all, d.client.Timestamp())
	}
	return all
}

// settleByProbes is Section 6 with the server down for good: a member probes
// whom it has not heard enough from, and one that has failed tells all others.
func (w *world) settleByProbes() {
	correct, targets := w.correct(), w.timestamps()
	noticed := slices.ContainsFunc(correct, (*device).failed)
	for range 3 {
		for _, d := range correct {
			for _, other := range correct {
				switch {
				case d == other || other.failed():
				case d.failed():
					other.probed(d.probeFor(other))
				case !d.confirms(other, targets[d.number]) || d.roster.Head() != other.roster.Head():
					other.probed(d.probeFor(other))
					d.probed(other.probeFor(d))
				}
			}
		}
	}
	if w.complete(targets); !noticed && slices.ContainsFunc(correct, (*device).failed) {
		w.counts["runs failed by the last probes alone"]++
	}
}

// settleByReads uses neither hints nor probes.
func (w *world) settleByReads() {
	targets := w.timestamps()
	for range 2 {
		for _, d := range w.correct() {
			d.fetchRoster()
			w.roundTrip(d, d.client.DummyRead)
		}
	}
	w.complete(targets)
}

// complete checks property 7.
func (w *world) complete(targets []ustor.Timestamp) {
	correct := w.correct()
	if !slices.ContainsFunc(correct, func(d *device) bool { return !d.failed() }) {
		w.counts["runs in which all failed"]++
		return
	}
	for _, d := range correct {
		for _, other := range correct {
			if d.failed() || !d.confirms(other, targets[d.number]) {
				w.violated("property 7: not all have failed, and %v (%v) is not stable with %v", d, d.client.Err(), other)
			}
		}
	}
	w.counts["runs in which all became stable"]++
}

// settleCopies has every device write, until exactly one copy of each is left.
func (w *world) settleCopies() {
	for range 3 {
		for _, d := range w.correct() {
			if d.asleep = false; d.running() && len(d.copies()) > 1 {
				w.roundTrip(d, d.write)
			}
		}
	}
	for _, d := range w.correct() {
		if left := slices.DeleteFunc(d.copies(), func(c *device) bool { return !c.running() }); len(left) != 1 {
			w.violated("%d copies of %v go on", len(left), d)
		}
		if errors.Is(d.client.Err(), ustor.ErrStale) {
			w.counts["stale devices"]++
		}
	}
}
