package device

import (
	"context"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// claimsOn returns what the members' horizons say about one member's heads.
func claimsOn(slot ustor.Slot, latest history.Number, heads latestHeads, p *people) (c history.Claims) {
	actor := p.actorOf(slot)
	for _, author := range p.members {
		c = c.With(heads[author.Slot].Horizon[actor], author.Active(), latest)
	}
	return c
}

// past returns the lines of all members that have published, this one's first. Where
// a horizon drops a head, it asks the server whether that is gone.
func (d *Device) past(ctx context.Context) (history.Past, error) {
	return d.pastOf(ctx, d.currentRegisters())
}

func (d *Device) pastOf(ctx context.Context, registers latestHeads) (past history.Past, err error) {
	heads, err := d.inherit(ctx, registers)
	if err != nil {
		return nil, err
	}
	gone := func(entries []history.Entry) ([]history.Entry, error) {
		s, err := d.link.await(ctx, 0)
		if err != nil {
			return nil, fault.New(fault.Offline, "only the server can tell whether a cleaning has freed that: %w", err)
		}
		return goneFrom(ctx, s.Client, entries)
	}
	p, setAside := d.people.Load(), d.headsSetAside()
	noted := noteOf(d.currentRoster(), p.keys).Heads
	for _, slot := range append([]ustor.Slot{p.self.Slot}, p.slots(true)...) {
		latest, known := heads[slot]
		if h, ok := setAside[slot]; ok && (!known || h.Number > 0 && registers[slot].Number == 0) { // the heads that it lists may be sound
			latest, known = h, true
		}
		if !known && noted[slot] == (blocks.Ref{}) {
			continue
		}
		l := history.Line{Member: p.members[slot], Name: p.names[slot], Latest: latest, Claims: claimsOn(slot, latest.Number, heads, p)}
		if l, err = d.chains.List(ctx, l, time.Now(), gone); err != nil {
			return nil, err
		}
		past = append(past, l)
	}
	return past, nil
}

// headsSetAside returns those that are not merged as they stand. One that does not decode is zero.
func (d *Device) headsSetAside() latestHeads {
	d.mu.Lock()
	defer d.mu.Unlock()
	aside := latestHeads{}
	for slot, h := range d.heads {
		if h.unreadable != nil {
			aside[slot] = h.latest
		}
	}
	return aside
}

// pruning says how this member's next head may shorten its archive.
func (d *Device) pruning(s *session) history.Pruning {
	heads, p := d.currentRegisters(), d.people.Load()
	return history.Pruning{Cut: claimsOn(p.self.Slot, heads[p.self.Slot].Number, heads, p).Any, Gone: func(entries []history.Entry) []history.Entry {
		gone, _ := goneFrom(s.ctx, s.Client, entries) // the rest are asked for again
		return gone
	}}
}

// goneFrom returns the heads that a server says it lacks, in their order. This
// device's cache does not count, as it outlasts a cleaning.
func goneFrom(ctx context.Context, server *wire.Client, entries []history.Entry) (gone []history.Entry, failure error) {
	for some := range slices.Chunk(entries, 256) {
		names, lacks := make([]blocks.Name, len(some)), make([]bool, len(some))
		for n, e := range some {
			names[n] = e.Ref.Name
		}
		server.GetAll(ctx, names, func(n int, _ []byte, err error) {
			if lacks[n] = fault.Is(err, fault.Damaged); err != nil && !lacks[n] {
				failure = err
			}
		})
		for n, e := range some {
			if lacks[n] {
				gone = append(gone, e)
			}
		}
		if failure != nil {
			break
		}
	}
	return gone, failure
}
