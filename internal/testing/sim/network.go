package sim

import (
	"slices"

	"github.com/faustfs/faustfs/internal/roster"
)

type kind int

const (
	kindSubmit kind = iota
	kindCommit
	kindAnswer
	kindHint
	kindProbe
)

// A packet is on its way from or to a device. Packets arrive in any order, so
// those of dead connections do too.
type packet struct {
	kind   kind
	device *device
	body   []byte

	// A probe brings the roster entries after the first skip.
	skip    uint32
	entries []roster.Entry
}

func (w *world) post(p packet) { w.flying = append(w.flying, p) }

// deliverAny delivers, repeats or loses one packet.
func (w *world) deliverAny() {
	at := w.rand.IntN(len(w.flying))
	p, fate := w.flying[at], w.rand.IntN(20)
	if fate != 0 {
		w.flying = slices.Delete(w.flying, at, at+1)
	}
	if fate != 1 {
		w.deliver(p)
	}
}

func (w *world) deliver(p packet) {
	switch d := p.device; {
	case p.kind == kindSubmit:
		w.server.submit(d, p.body)
	case p.kind == kindCommit:
		w.server.commit(d, p.body)
	case d.asleep:
	case p.kind == kindAnswer:
		d.receive(p.body)
	case p.kind == kindHint:
		d.hinted(p.body)
	default:
		d.probed(p)
	}
}

// hint passes a hint to one other device, in runs that have hints at all.
func (w *world) hint(from *device, hint []byte, hears func(*device) bool) {
	if to := pick(w, w.devices); w.hints && to != from && hears(to) {
		w.post(packet{kind: kindHint, device: to, body: hint})
	}
}

// roundTrip gives d one SUBMIT, its answer and a COMMIT, with nothing in between.
// It finishes the pending operation if there is one, and else the one that begin starts.
func (w *world) roundTrip(d *device, begin func() error) {
	others, calm := w.flying, w.calm
	w.flying, w.calm = nil, true
	if d.client.Pending() == nil {
		d.invoke(begin)
	} else {
		d.reconnect()
	}
	for n := 0; n < len(w.flying); n++ {
		if p := w.flying[n]; p.device == d {
			w.deliver(p)
		}
	}
	w.flying, w.calm = others, calm
}

// runAlone checks wait-freedom: all other members stand still, wherever they are.
func (w *world) runAlone(d *device) {
	if d.fetchRoster(); !d.running() {
		return
	}
	before := d.client.Timestamp()
	if w.roundTrip(d, d.anyOperation); d.client.Timestamp() != before+1 {
		w.violated("property 2: %v does not finish an operation in one round trip", d)
	}
	w.counts["operations run alone"]++
}
