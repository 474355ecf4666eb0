package claims

import (
	"math"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

// maxSkew bounds how far another member's clock can move this one's stamps ahead.
const maxSkew = 24 * time.Hour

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
		e.order = v
	}
	if t.sent, t.listed, t.renewed = nil, s.listed, s.when; t.lapse == nil {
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
func (t *Table) Move(self ustor.Slot) {
	t.loseAll()
	t.self, t.sent, t.listed, t.others = self, nil, false, others{}
}

// Lapsed adds to the Lapse, as for claims from before a crash.
func (t *Table) Lapsed(l Lapse) {
	t.lapse = &Lapse{Files: l.Files || t.lapse != nil && t.lapse.Files}
	t.atoning, t.atoned, t.changed = false, false, true
}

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

// Unpublished reports whether changes may have been made under a claim, and not published.
func (t *Table) Unpublished() bool {
	for _, h := range t.holdings {
		if h.unpublished != nil {
			return true
		}
	}
	return t.lapse != nil
}

func (t *Table) raiseFloor(expired int64, now Instant) bool {
	t.floor = max(t.floor, min(expired, now.Wall+int64(maxSkew))+int64(Lease)+1)
	return t.floor > t.time
}

// Stamps returns the bounds for the stamps of changes. With them, whatever is written
// under a claim wins over all that was written under one that has expired.
func (t *Table) Stamps() (least, most int64) {
	if t.Unpublished() && t.time > 0 {
		return min(t.floor, t.time), t.time + int64(Lease)
	}
	return t.floor, math.MaxInt64
}
