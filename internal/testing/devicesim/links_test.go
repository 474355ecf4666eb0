package devicesim

import (
	"time"

	"github.com/faustfs/faustfs/internal/testing/memnet"
)

func (w *world) usualLink() memnet.Link {
	return memnet.Link{Delay: 200*time.Microsecond + time.Duration(w.rng.Int64N(int64(5*time.Millisecond)))}
}

// connect gives a new process the link that the member has.
func (m *member) connect() {
	if !m.cut {
		m.host.SetLink(m.link)
	}
}

func (w *world) cutLink(m *member) {
	if m.cut = true; w.chance(3) {
		m.host.SetLink(memnet.Link{State: memnet.Silent})
		w.tell(m.name, "has a link that has gone silent")
		return
	}
	m.host.SetLink(memnet.Link{State: memnet.Refusing})
	w.tell(m.name, "goes offline")
}

func (w *world) mendLink(m *member) {
	m.cut, m.link = false, w.usualLink()
	m.connect()
	w.tell(m.name, "has a good link again")
}

func (w *world) slowLink(m *member) {
	m.link = memnet.Link{Delay: pick(w, 20*time.Millisecond, 100*time.Millisecond, 400*time.Millisecond), Rate: pick(w, 0, 200<<10, 2<<20)}
	m.connect()
	w.tell(m.name, "has a slow link: %v each way, and %d bytes a second (0 is no limit)", m.link.Delay, m.link.Rate)
}

func (w *world) resetConnections(m *member) {
	m.host.Reset()
	w.tell(m.name, "loses all connections")
}

// setServer has a mount start over at once, and find its server by the addresses that it knows.
func (w *world) setServer(m *member) {
	address := pick(w, "nowhere:1", "nowhere:2,nowhere:3")
	err := m.client.setServer(address)
	w.report(m, "sets the server's address to "+address, err)
	w.must(err)
}
