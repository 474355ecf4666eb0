package devicesim

import (
	"context"
	"slices"
)

// moveCommand wraps a command that takes a device to another generation or identity.
func (w *world) moveCommand(m *member, title string, move func(context.Context, *client) (arrival, error)) command {
	var a arrival
	m.forgetPinned("") // the same content may come in other blocks
	return command{
		title: title,
		work: func(ctx context.Context, c *client) (err error) {
			a, err = move(ctx, c)
			return err
		},
		then: func(error) {
			if a.ticket != "" && !slices.Contains(w.tickets, a.ticket) {
				w.tickets = append(w.tickets, a.ticket)
			}
			if len(a.missing)+len(a.filled) > 0 {
				w.tell(m.name, "    is told that %q are missing, and that %q have older versions", a.missing, a.filled)
			}
			if len(a.filled) > 0 {
				w.acceptLoss(a.filled)
			}
		},
	}
}

// acceptLoss forgives all that has needed a block, if there is a reason for blocks to be gone.
func (w *world) acceptLoss(paths []string) {
	if !w.troubles.blocksMayBeGone() {
		w.failf("%q have lost blocks, though no server and no device has lost any", paths)
	}
	w.tally["unchecked: blocks are gone, as the docs allow"]++
	for size, v := range w.model.versions {
		if size > 1<<10 { // smaller content lies in the tree
			v.forgive()
		}
	}
}

func (w *world) recoverCommand(m *member, g *generation) command {
	w.branched = true
	return w.moveCommand(m, "recovers to "+string(g.url.Address), func(ctx context.Context, c *client) (arrival, error) { return c.recover(ctx, g.url) })
}

func (w *world) recoverElsewhere(m *member) error {
	return w.run(m, w.recoverCommand(m, w.newGeneration(w.newSite())))
}

// recoverMeanwhile starts a generation, on a new server or on the same one.
func (w *world) recoverMeanwhile(m *member) {
	if len(w.generations) > 2 {
		return
	}
	w.finish(m)
	s := w.siteOf(m)
	if s.lost || w.chance(2) {
		s = w.newSite()
	}
	m.unfinished = w.newGeneration(s)
	cmd := w.recoverCommand(m, m.unfinished)
	noteMove := cmd.then
	cmd.then = func(err error) {
		if noteMove(err); err == nil {
			m.unfinished = nil
		}
	}
	w.meanwhile(m, cmd)
}

// recoverAgain repeats a command that was cut short. If that had arrived, this starts a further generation.
func (w *world) recoverAgain(m *member) {
	_ = w.run(m, command{title: "looks at the status", work: func(context.Context, *client) error { return nil }})
	g := m.unfinished
	if g.entered && !g.site.lost {
		g = w.newGeneration(g.site)
	}
	_ = w.run(m, w.recoverCommand(m, g)) // the transcript has it
}

func (w *world) followCommand(m *member, ticket string) command {
	return w.moveCommand(m, "follows "+ticket, func(ctx context.Context, c *client) (arrival, error) { return c.follow(ctx, ticket) })
}

func (w *world) followSomeTicket(m *member) {
	if len(w.tickets) > 0 {
		w.meanwhile(m, w.followCommand(m, w.tickets[max(w.rng.IntN(len(w.tickets)), w.rng.IntN(len(w.tickets)))]))
	}
}

// conclude is `faustfs recover` with no ticket. It returns that of the device's generation.
func (w *world) conclude(m *member) (ticket string, err error) {
	err = w.run(m, w.moveCommand(m, "asks how the recovery stands", func(ctx context.Context, c *client) (arrival, error) {
		a, err := c.conclude(ctx, false)
		ticket = a.ticket
		return a, err
	}))
	return ticket, err
}
