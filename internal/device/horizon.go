package device

import (
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/history"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// claimsOn returns what the members' horizons say about one member's heads.
func claimsOn(slot ustor.Slot, heads latestHeads, p *people) (c history.Claims) {
	actor := p.actorOf(slot)
	for _, author := range p.members {
		c = c.With(heads[author.Slot].Horizon[actor], author.Active(), heads[slot].Number)
	}
	return c
}

// pruning says how this member's next head may shorten its archive.
func (d *Device) pruning(s *session) history.Pruning {
	heads, p := d.currentRegisters(), d.people.Load()
	return history.Pruning{Cut: claimsOn(p.self.Slot, heads, p).Any, Gone: func(entries []history.Entry) []history.Entry {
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
