package devicesim

import (
	"strings"
	"sync/atomic"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
)

// troubles are the things that have been done in a story and can excuse an alarm. Each
// is noted before it is done, and stays.
type troubles struct {
	serverLied     atomic.Bool // by a fork or a rollback
	serverLostData atomic.Bool // or a device has lost sight of the one that has its blocks
	cleaned        atomic.Bool
	evicting       atomic.Bool
	homeRestored   atomic.Bool
	memberRemoved  atomic.Bool
	vandalized     atomic.Bool
}

// blocksMayBeGone reports whether the docs allow for a block that nobody has any more. Either
// a server has lost it and no device has kept a copy, or a cleaning has swept
// what only a device needed that was no member, or that had forgotten it.
func (t *troubles) blocksMayBeGone() bool {
	outsiders := t.homeRestored.Load() || t.memberRemoved.Load()
	return t.serverLostData.Load() && (t.evicting.Load() || t.cleaned.Load() || outsiders) || t.cleaned.Load() && outsiders
}

// excuse reports whether an alarm of a kind can be true.
func (w *world) excuse(m *member, kind fault.Kind) bool {
	t := &w.troubles
	if m.blameless.Load() && !t.vandalized.Load() {
		t = &troubles{}
	}
	switch kind {
	case fault.Failed:
		return t.serverLied.Load()
	case fault.Damaged:
		return t.blocksMayBeGone() || t.serverLied.Load() || t.serverLostData.Load() || t.vandalized.Load()
	case fault.Stale:
		return t.homeRestored.Load() || t.memberRemoved.Load() || t.serverLied.Load()
	default:
		return true
	}
}

// report tells how something has ended, and checks that it raises no false alarm.
func (w *world) report(m *member, what string, err error) {
	if w.tell(m.name, "%s: %s", what, outcome(err)); !w.excuse(m, fault.KindOf(err)) {
		w.complain("a false alarm on %s's device: %v", m.name, err)
	}
}

var alarms = map[events.Kind]fault.Kind{events.Fail: fault.Failed, events.Damaged: fault.Damaged, events.Stale: fault.Stale}

// listener returns what hears a device's events, until it crashes.
func (w *world) listener(m *member) func(events.Event) {
	crashed := m.crashed
	return func(e events.Event) {
		if crashed.Load() || e.Kind == events.Stable {
			return
		}
		if e.Kind == events.Warning && strings.Contains(e.Message, "lock") && strings.Contains(e.Message, " is lost") {
			m.losses.Add(1)
		}
		if w.tell(m.name, "    logs %s: %s", e.Kind, e.Message); !w.excuse(m, alarms[e.Kind]) {
			w.complain("a false alarm on %s's device: %s", m.name, e.Message)
		}
	}
}
