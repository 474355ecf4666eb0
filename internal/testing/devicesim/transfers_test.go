package devicesim

import (
	"time"

	"github.com/faustfs/faustfs/internal/testing/memnet"
)

// narrowLink leaves a large file on its way for several steps of the story.
func (w *world) narrowLink(m *member) {
	m.link = memnet.Link{Delay: pick(w, 5*time.Millisecond, 100*time.Millisecond), Rate: pick(w, 60<<10, 150<<10), Shared: true}
	m.connect()
	m.host.Reset()
	w.tell(m.name, "has a narrow link: %v each way, and %d bytes a second for all connections", m.link.Delay, m.link.Rate)
}

// writeLarge writes a file that other changes may overtake, and that they may overwrite before it has gone up.
func (w *world) writeLarge(m *member) {
	_ = w.withFile(m, w.somePath(m), true, func(h *handle) error {
		return w.write(h, 400_000+w.rng.IntN(50_000), pick(w, overwriting, appending))
	})
	time.Sleep(pick(w, 0, 500*time.Millisecond))
	if m.client.overtaking() {
		w.tally["seen: a large file is held back"]++
	}
}

func (w *world) pauseOrResume(m *member) {
	paused := !m.client.paused()
	w.report(m, map[bool]string{true: "pauses", false: "resumes"}[paused], m.client.pause(paused))
}

func (w *world) limitTransfers(m *member) {
	limit := pick(w, "100KiB", "400KiB", "0")
	w.report(m, "limits transfers to "+limit, m.client.limit(limit))
}
