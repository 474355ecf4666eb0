package claims

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

// others are the boards of the other members, as last read.
type others map[ustor.Slot]*seen

type seen struct {
	Board
	byKey   map[Key][]Claim
	since   time.Duration
	expired bool
}

// newSeen keeps no more of a board than an honest member writes.
func newSeen(b Board, now Instant) *seen {
	b.Claims, b.Queries, b.Answers = atMost(b.Claims, 2*MaxKeys), atMost(b.Queries, maxQueries), atMost(b.Answers, maxAnswers)
	s := &seen{Board: b, byKey: map[Key][]Claim{}, since: now.Boot}
	for _, c := range b.Claims {
		s.byKey[c.Key] = atMost(append(s.byKey[c.Key], c), 2)
	}
	return s
}

func atMost[T any](list []T, count int) []T { return list[:min(len(list), count)] }

// A foreign is another member's claim.
type foreign struct {
	Claim
	slot ustor.Slot
	seen time.Duration // when its board first was
}

// before reports whether the claim comes before one of this member's that has been written.
func (f foreign) before(e *entry) bool {
	if f.Upgrade != e.Upgrade { // of which the upgrade never yields
		return f.Yielded <= e.yielded.Timestamp(f.slot)
	}
	return f.Since <= e.order.Timestamp(f.slot)
}

func (o others) see(boards map[ustor.Slot]Board, now Instant) {
	maps.DeleteFunc(o, func(slot ustor.Slot, s *seen) bool { return boards[slot].Empty() || boards[slot].At != s.At })
	for slot, b := range boards {
		if o[slot] == nil && !b.Empty() {
			o[slot] = newSeen(b, now)
		}
	}
}

// live visits the boards that have not expired, by slot.
func (o others) live() iter.Seq2[ustor.Slot, Board] {
	return func(yield func(ustor.Slot, Board) bool) {
		for _, slot := range slices.Sorted(maps.Keys(o)) {
			if !o[slot].expired && !yield(slot, o[slot].Board) {
				return
			}
		}
	}
}

// against returns the live claims that conflict with a key in a mode.
func (o others) against(key Key, mode Mode) (found []foreign) {
	for slot, s := range o {
		for _, c := range s.byKey[key] {
			if !s.expired && c.Mode.conflicts(mode) {
				found = append(found, foreign{c, slot, s.since})
			}
		}
	}
	return found
}

// abandoned reports whether changes may yet arrive under an expired claim to a key.
func (o others) abandoned(key Key) bool {
	for _, s := range o {
		if s.expired && slices.ContainsFunc(s.byKey[key], Claim.exclusive) {
			return true
		}
	}
	return false
}

// answer returns what a member has answered to a request.
func (o others) answer(slot ustor.Slot, r Request) (Range, bool) {
	for _, a := range o[slot].Answers {
		if a.Request == r {
			return a.Blocker, true
		}
	}
	return Range{}, false
}

// overdue reports whether a reading that begins now could expire a board.
func (o others) overdue(now Instant) bool {
	for _, s := range o {
		if !s.expired && now.Boot-s.since >= Expiry {
			return true
		}
	}
	return false
}

// expire gives up the boards that are due. It returns the Times of those that had an exclusive claim.
func (o others) expire(due func(ustor.Slot, *seen) bool) (times []int64) {
	for slot, s := range o {
		if s.expired || !due(slot, s) {
			continue
		}
		if s.expired = true; slices.ContainsFunc(s.Claims, Claim.exclusive) {
			times = append(times, s.Time)
		}
	}
	return times
}
