package claims

import (
	"math"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

const (
	// maxSkew bounds how far another member's clock can move this one's stamps ahead.
	maxSkew = 24 * time.Hour
	// stride is more than an expired claim can have added to a stamp, a nanosecond at a time.
	stride = time.Millisecond
)

// A lease is how long this member's claims hold.
type lease struct {
	sent *sent // the board whose write has not completed
	// These are of the last board whose write has.
	listed  bool
	renewed Instant
	time    int64

	floor int64 // of stamps, above all that an expired claim can have written
	lapse *Lapse
	// atoning says that a publication has begun during the lapse, and atoned that its changes are set aside.
	atoning, atoned bool
	lost            []Key
}

type sent struct {
	at     ustor.Timestamp
	when   Instant
	time   int64
	listed bool
	fresh  []*entry
}

// A Lapse says that claims have run out while changes under them were not published.
// No key is granted, and those claims stay on the board, until those are set aside and that is published.
type Lapse struct {
	// Files says that one was a file's, and not only a name's.
	Files bool
}

// Written says that an operation has completed, with a version.
func (t *Table) Written(at ustor.Timestamp, v ustor.Version, now Instant) {
	s := t.sent
	if s == nil || s.at != at {
		return
	}
	t.checkLease(now)
	for _, e := range s.fresh {
		if e.yielded = v; e.order == nil {
			e.order = v
		}
	}
	if t.sent, t.listed, t.renewed = nil, s.listed, s.when; t.Lapse() == nil {
		t.time = s.time
	}
	t.checkLease(now)
}

func (t *Table) checkLease(now Instant) {
	if now.past(t.renewed, Lease) {
		t.loseAll()
	}
}

// loseAll ends the claims that have been written, as when their lease runs out.
func (t *Table) loseAll() {
	for key, h := range t.holdings {
		if h.asking != nil && h.asking.order != nil {
			h.asking, t.changed = nil, true
		}
		if h.held == nil {
			continue
		}
		if h.allows > None && h.use() > None {
			if h.lost = true; !h.brief {
				t.lost = append(t.lost, key)
			}
		}
		if h.allows = None; h.unpublished != nil && !h.lapsed {
			h.lapsed = true
			t.Lapsed(Lapse{Files: !h.brief})
		}
	}
}

// Move is for a member that has entered another generation, where its operations count afresh.
func (t *Table) Move(self ustor.Slot, now Instant) {
	t.loseAll()
	t.expire(now, func(ustor.Slot, *seen) bool { return true })
	t.self, t.sent, t.listed, t.others = self, nil, false, others{}
}

// Lapsed adds to the Lapse, as for claims from before a crash.
func (t *Table) Lapsed(l Lapse) {
	t.lapse = &Lapse{Files: l.Files || t.lapse != nil && t.lapse.Files}
	t.atoning, t.atoned, t.changed = false, false, true
}

// Lapsing reports whether a Lapse has yet to be set aside, or that to be published.
func (t *Table) Lapsing() bool { return t.lapse != nil }

// Lapse returns what has yet to be set aside, or nil.
func (t *Table) Lapse() *Lapse {
	if t.atoned {
		return nil
	}
	return t.lapse
}

// Atoned says that the changes of the Lapse have been set aside.
func (t *Table) Atoned() { t.atoned = true }

// TakeLost returns the keys that programs have lost since the last call.
func (t *Table) TakeLost() (keys []Key) {
	keys, t.lost = t.lost, nil
	return keys
}

// Lost returns the keys that programs have lost, and still think that they hold.
func (t *Table) Lost() (keys []Key) {
	for key, h := range t.holdings {
		if h.lost {
			keys = append(keys, key)
		}
	}
	return keys
}

// Unpublished reports whether changes may have been made under a claim to a file, and not published.
func (t *Table) Unpublished() bool {
	for _, h := range t.holdings {
		if h.unpublished != nil && !h.brief {
			return true
		}
	}
	return false
}

// expire gives up boards, and reports whether the floor is now above the Time of this member's.
func (t *Table) expire(now Instant, due func(ustor.Slot, *seen) bool) (raised bool) {
	for _, at := range t.others.expire(due) {
		if at <= now.Wall+int64(maxSkew) {
			t.floor = max(t.floor, at+int64(Lease)+1)
			raised = t.floor > t.time
		}
	}
	return raised
}

// Stamps say how to stamp changes, in Unix nanoseconds. With them, whatever is written
// under a claim wins over all that was written under one that has expired.
type Stamps struct {
	Least, Most int64
	// Step is how much later than the stamp that it replaces a new one is, whatever the bounds.
	Step int64
}

// Stamps returns those that hold now.
func (t *Table) Stamps() Stamps {
	s, bounded := Stamps{Least: t.floor, Most: math.MaxInt64, Step: 1}, t.lapse != nil
	for _, h := range t.holdings {
		if bounded = bounded || h.unpublished != nil; h.inherited && h.allows == Exclusive {
			s.Step = int64(stride)
		}
	}
	if bounded && t.time > 0 {
		s.Least, s.Most = min(t.floor, t.time), t.time+int64(Lease)
	}
	return s
}
