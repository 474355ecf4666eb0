package devicesim

import (
	"context"
	"slices"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wire"
)

// A timeline is one history that a server shows: its parent's up to split, and its own from then on.
type timeline struct {
	parent *timeline
	split  time.Time
}

// A sighting says that a member completed an operation in a timeline, after a time.
type sighting struct {
	address  wire.Address
	timeline *timeline
	after    time.Time
}

// lacks reports whether an operation is certainly no part of the timeline.
func (t *timeline) lacks(s *sighting) bool {
	if t == s.timeline {
		return false
	}
	return t.parent == nil || t.parent.lacks(s) || s.after.After(t.split)
}

func (w *world) sight(m *member) *sighting {
	return &sighting{m.server, w.siteOf(m).timeline, time.Now()}
}

// sighted checks that a server has not got away with showing a member two histories.
func (w *world) sighted(m *member, s *sighting) {
	if m.server != s.address || w.siteOf(m).timeline != s.timeline { // it has changed during the command
		return
	}
	if last := m.synced; last != nil && last.address == s.address && s.timeline.lacks(last) {
		w.failf("%s goes on with a server that has dropped what it had shown before", m.name)
	}
	m.synced = s
}

// fork leads a member, and perhaps others of its generation, to a copy of its server.
func (w *world) fork(m *member) {
	s, address := w.siteOf(m), m.server
	if s.lost || len(w.servers) > 3 {
		return
	}
	w.troubles.serverLied.Store(true)
	twin := w.siteOn(w.copyOf(s.dir), &timeline{s.timeline, time.Now()})
	twin.key, w.generations[address].spoilt = s.key, true
	w.liars = append(w.liars, s.key)
	w.addAddress(twin)
	for _, other := range w.members {
		if other == m || other.server == address && w.siteOf(other) == s && w.chance(3) {
			w.tell(s.name, "forks, and leads %s to its copy %s", other.name, twin.name)
			other.route(address, twin)
			other.host.Reset()
		}
	}
}

func (m *member) route(address wire.Address, to *site) {
	m.routes[address] = to
	m.host.Route(address, to.addresses[0])
}

// A siteBackup is an old copy of a server's directory.
type siteBackup struct {
	dir      string
	timeline *timeline
}

func (w *world) backUpServer(m *member) {
	if s := w.siteOf(m); !s.lost && s.backup == nil {
		s.backup = &siteBackup{w.copyOf(s.dir), &timeline{s.timeline, time.Now()}}
		w.tell(s.name, "is backed up")
	}
}

func (w *world) rollBack(m *member) {
	s := w.siteOf(m)
	if s.lost || s.backup == nil {
		w.backUpServer(m)
		return
	}
	w.tell(s.name, "is rolled back to its backup")
	w.troubles.serverLied.Store(true)
	w.troubles.serverLostData.Store(true)
	w.liars = append(w.liars, s.key)
	w.killServer(s, s.backup.dir)
	w.spoil(s)
	s.timeline, s.backup = s.backup.timeline, nil
	w.startServer(s)
}

// apart reports whether two members in good standing have certainly been shown different histories.
func apart(a, b *member) bool {
	return !outcast(a) && !outcast(b) && a.synced != nil && b.synced != nil &&
		a.server == b.server && a.synced.address == a.server && b.synced.address == b.server &&
		a.synced.timeline.lacks(b.synced) && b.synced.timeline.lacks(a.synced)
}

func (w *world) probeSomeone(m *member) {
	other := pickWhere(w, w.members, func(other *member) bool { return other != m })
	if address := wire.Address(other.settings.peerListen); address != "" && w.chance(2) {
		w.meanwhile(m, command{title: "probes " + other.name, work: func(ctx context.Context, c *client) error { return c.probePeer(ctx, address) }})
		return
	}
	w.sendProbe(other, m)
}

// sendProbe checks that one probe proves a fork, and that the proof convicts a server that has lied.
func (w *world) sendProbe(from, to *member) {
	var probe string
	var accused crypto.PublicKey
	var proof error
	if w.finish(to); w.run(from, command{title: "exports a probe", work: func(_ context.Context, c *client) (err error) {
		probe, err = c.exportProbe()
		return err
	}}) != nil {
		return
	}
	err := w.run(to, command{title: "imports the probe of " + from.name, work: func(_ context.Context, c *client) error {
		err := c.importProbe(probe)
		accused, proof = c.convicted()
		return err
	}})
	caught := fault.Is(err, fault.Failed)
	if caught && (proof != nil || !slices.Contains(w.liars, accused)) {
		w.failf("the evidence of %s convicts no server that has lied: %v", to.name, proof)
	}
	if apart(from, to) {
		if w.tally["checked: a probe proves a fork"]++; !caught {
			w.failf("%s and %s were shown different histories, and a probe does not prove it", from.name, to.name)
		}
	}
}

// catchForks has the sides of each fork work on, and compare notes.
func (w *world) catchForks() {
	if !w.troubles.serverLied.Load() || w.chance(3) { // or else a recovery comes first
		return
	}
	for _, m := range w.members {
		if !w.siteOf(m).lost {
			_ = w.sync(m) // the transcript has it
		}
	}
	for n, a := range w.members {
		for _, b := range w.members[:n] {
			if apart(a, b) {
				w.sendProbe(a, b)
			}
		}
	}
}
