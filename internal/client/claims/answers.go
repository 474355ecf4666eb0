package claims

import (
	"math"
	"slices"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

// refusalTime is how long a try waits for a key that is in use. Short uses thus go in turn, even for programs that poll.
const refusalTime = 200 * time.Millisecond

// WholeFile is the range that stands for a lock whose bytes are not known.
func WholeFile(mode Mode) Range { return Range{Mode: mode, Last: math.MaxInt64} }

// A reply is this member's part in another's request.
type reply struct {
	since   time.Duration
	blocker *Range // once it is answered
}

// answer refuses the tries that must wait too long, and answers queries.
func (t turn) answer() {
	replies := map[Request]reply{}
	note := func(r Request, delay time.Duration, blocker Range) {
		now, known := t.replies[r]
		if !known {
			now.since = t.now.Boot
		}
		if now.blocker == nil && t.now.Boot-now.since >= delay {
			now.blocker, t.changed = &blocker, true
		}
		if len(replies) < maxAnswers {
			replies[r] = now
		}
	}
	for slot, b := range t.others.live() {
		for _, c := range b.Claims {
			if h := t.holdings[c.Key]; h != nil && c.Try && len(replies) < maxAnswers && h.keepsWaiting(foreign{Claim: c, slot: slot}) {
				note(Request{Slot: slot, Number: c.Number}, refusalTime, WholeFile(Exclusive))
			}
		}
		for _, q := range b.Queries {
			if h := t.holdings[q.Key]; h != nil && len(replies) < maxAnswers {
				note(Request{Slot: slot, Number: q.Number}, 0, h.blocker(q))
			}
		}
	}
	t.replies = replies
}

func (h *holding) keepsWaiting(f foreign) bool {
	a := h.asking
	return !h.lost && h.use().conflicts(f.Mode) || a != nil && a.yielded != nil && a.Mode.conflicts(f.Mode) && !f.before(a)
}

func (h *holding) blocker(q Query) (found Range) {
	for _, r := range h.ranges {
		overlaps := q.Any || r.Flock == q.Range.Flock && r.First <= q.Range.Last && q.Range.First <= r.Last
		if overlaps && !h.lost && r.Mode.conflicts(q.Range.Mode) && r.Mode > found.Mode {
			found = r
		}
	}
	return found
}

// An Inquiry follows a Query until Table.Forget.
type Inquiry struct {
	Query
	// Done says that Blockers is complete. It has what each member that has answered holds, and
	// the whole file for one that has not.
	Done     bool
	Blockers map[ustor.Slot]Range
	since    time.Duration
}

func (t turn) inquire(q *Inquiry) {
	if q.Done {
		return
	}
	q.Blockers, q.Done = map[ustor.Slot]Range{}, true
	for _, f := range t.others.against(q.Key, q.Range.Mode) {
		blocker, answered := t.others.answer(f.slot, Request{Slot: t.self, Number: q.Number})
		if !answered {
			blocker, q.Done = WholeFile(f.Mode), q.Done && t.now.Boot-q.since > tryTime
		}
		if blocker.Mode > None {
			q.Blockers[f.slot] = blocker
		}
	}
}

// Inquire asks the members whose claims are in the way of a query, as of the last reading.
func (t *Table) Inquire(q Query, now Instant) *Inquiry {
	q.Number = t.nextNumber()
	i := &Inquiry{Query: q, since: now.Boot}
	if len(t.inquiries) >= maxQueries { // so it goes by the claims alone
		i.since -= 2 * tryTime
	}
	if (turn{t, now}).inquire(i); !i.Done {
		t.inquiries, t.changed = append(t.inquiries, i), true
	}
	return i
}

// Forget ends an Inquiry.
func (t *Table) Forget(i *Inquiry) {
	if at := slices.Index(t.inquiries, i); at >= 0 {
		t.inquiries, t.changed = slices.Delete(t.inquiries, at, at+1), true
	}
}

// Claimed returns the keys that other members claim.
func (t *Table) Claimed() map[Key]bool {
	keys := map[Key]bool{}
	for _, b := range t.others.live() {
		for _, c := range b.Claims {
			keys[c.Key] = true
		}
	}
	return keys
}

// Used returns how programs here use each key that they have locked.
func (t *Table) Used() map[Key]Mode {
	used := map[Key]Mode{}
	for key, h := range t.holdings {
		if len(h.ranges) > 0 && !h.lost {
			used[key] = h.use()
		}
	}
	return used
}
