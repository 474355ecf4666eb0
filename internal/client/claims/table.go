package claims

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

// pollTime is how often a member with claims reads the boards without a hint.
const pollTime = 3 * time.Second

// A Table is one member's side of the algorithm. It is not safe for concurrent use.
// Call Step after each change, and often while it is Active.
type Table struct {
	self      ustor.Slot
	number    Number
	grants    uint64
	holdings  map[Key]*holding
	inquiries []*Inquiry
	replies   map[Request]reply
	others    others
	polled    Instant
	changed   bool // since the last board
	lease
}

// NewTable returns a table with no claims. Its numbers must differ from those that the member has used before.
// stale says that the register has a board of an earlier process.
func NewTable(self ustor.Slot, first Number, stale bool) *Table {
	return &Table{self: self, number: first, changed: stale, holdings: map[Key]*holding{}, others: others{}}
}

func (t *Table) nextNumber() Number {
	t.number++
	return t.number
}

// Enter queues a program for a key. Once it is admitted, the key is in use until Leave.
func (t *Table) Enter(w Want, now Instant) *Ticket {
	ticket, h := &Ticket{Want: w, since: now.Boot}, t.holdings[w.Key]
	if h == nil && len(t.holdings) >= MaxKeys {
		ticket.Done, ticket.Err = true, ErrTooMany
		return ticket
	} else if h == nil {
		h = &holding{key: w.Key, brief: w.Brief}
		t.holdings[w.Key] = h
	}
	h.tickets = append(h.tickets, ticket)
	return ticket
}

// Leave ends a ticket, admitted or not.
func (t *Table) Leave(ticket *Ticket) {
	if h := t.holdings[ticket.Key]; h != nil {
		h.tickets = slices.DeleteFunc(h.tickets, func(other *Ticket) bool { return other == ticket })
	}
}

// Use says which locks programs have on a key. They gain one only under a ticket that is admitted.
func (t *Table) Use(key Key, ranges []Range) {
	if h := t.holdings[key]; h != nil {
		h.ranges = ranges
	}
}

// Active reports whether time matters to the table.
func (t *Table) Active() bool {
	return len(t.holdings)+len(t.inquiries) > 0 || t.changed || t.listed || t.lapse != nil
}

// A Plan is what the member has to do next.
type Plan struct {
	// Write the Board, and Read all others, between Reading and HaveRead.
	Write, Read bool
	// Publish all changes, between Publishing and Published. With Seal, those in open files too.
	Publish, Seal bool
}

// Step moves all claims on as far as they go.
func (t *Table) Step(now Instant) (p Plan) {
	t.checkLease(now)
	turn := turn{t, now}
	for key, h := range t.holdings {
		if turn.advance(h); h.held == nil && h.asking == nil && len(h.tickets)+len(h.ranges) == 0 {
			delete(t.holdings, key)
			continue
		}
		if a := h.asking; a != nil {
			p.Read = p.Read || a.yielded != nil && (!a.read || t.others.overdue(now))
		}
		if h.unpublished != nil && h.held != nil && (h.allows < h.held.Mode || h.use() < Exclusive && now.Boot-*h.unpublished > settleTime) {
			p.Publish, p.Seal = true, p.Seal || !h.brief && !h.lost
		}
	}
	for _, q := range t.inquiries {
		turn.inquire(q)
	}
	turn.answer()
	p.Read = p.Read || t.listed && now.past(t.polled, pollTime) && now.past(t.renewed, pollTime)
	p.Write = t.lapse == nil && (t.changed || t.sent != nil || t.listed && now.past(t.renewed, renewal))
	p.Publish = p.Publish || t.lapse != nil
	return p
}

// See takes in the boards of the other members.
func (t *Table) See(boards map[ustor.Slot]Board, now Instant) { t.others.see(boards, now) }

// Reading precedes a reading of all boards.
func (t *Table) Reading(now Instant) {
	t.polled = now
	for _, h := range t.holdings {
		if a := h.asking; a != nil {
			a.reading = a.yielded != nil
		}
	}
}

// HaveRead follows it, and See. The members that had been removed before it began have no more claims.
func (t *Table) HaveRead(removed []ustor.Slot) {
	raised := t.expire(t.polled, func(slot ustor.Slot, s *seen) bool {
		return t.polled.Boot-s.since >= Expiry || slices.Contains(removed, slot)
	})
	for _, h := range t.holdings {
		if raised && h.asking != nil { // its board must have a Time from the floor on
			h.asking, t.changed = nil, true
		} else if h.asking != nil {
			h.asking.read = h.asking.reading
		}
	}
}

// Publishing precedes a publication.
func (t *Table) Publishing(sealed bool) {
	t.atoning = t.lapse != nil
	for _, h := range t.holdings {
		h.publishing = (h.allows < Exclusive || h.use() < Exclusive) && (sealed || h.brief || h.lost)
	}
}

// Published follows it, if it has succeeded.
func (t *Table) Published() {
	if t.atoning && t.atoned {
		t.lapse = nil
	}
	for _, h := range t.holdings {
		if h.publishing && t.lapse == nil {
			h.unpublished = nil
		}
	}
}

// Retire gives up every claim that no program uses.
func (t *Table) Retire() {
	for _, h := range t.holdings {
		h.allows = min(h.allows, h.use())
	}
}

// Board returns what an operation is about to write. Written must hear if that completes.
func (t *Table) Board(at ustor.Timestamp, now Instant) Board {
	t.checkLease(now)
	b, s := Board{At: at, Time: max(now.Wall, t.floor, t.time)}, &sent{at: at, when: now}
	for _, key := range slices.SortedFunc(maps.Keys(t.holdings), func(a, b Key) int { return bytes.Compare(a[:], b[:]) }) {
		for _, e := range []*entry{t.holdings[key].held, t.holdings[key].asking} {
			if e == nil {
				continue
			}
			if e.order == nil {
				e.Since = at
			}
			if e.yielded == nil {
				e.Yielded, s.fresh = at, append(s.fresh, e)
			}
			b.Claims = append(b.Claims, e.Claim)
		}
	}
	for _, q := range t.inquiries {
		b.Queries = append(b.Queries, q.Query)
	}
	for request, r := range t.replies {
		if r.blocker != nil {
			b.Answers = append(b.Answers, Answer{Request: request, Blocker: *r.blocker})
		}
	}
	if s.time, s.listed, t.changed = b.Time, !b.Empty(), false; s.listed || t.listed || t.sent != nil {
		t.sent = s
	}
	return b
}
