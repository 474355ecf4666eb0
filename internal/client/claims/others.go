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
	since   time.Duration
	expired bool
}

// A foreign is another member's claim.
type foreign struct {
	Claim
	slot ustor.Slot
}

// before reports whether the claim was written before an operation with that version.
func (f foreign) before(v ustor.Version) bool { return f.Since <= v.Timestamp(f.slot) }

func (o others) see(boards map[ustor.Slot]Board, now Instant) {
	maps.DeleteFunc(o, func(slot ustor.Slot, s *seen) bool { return boards[slot].Empty() || boards[slot].At != s.At })
	for slot, b := range boards {
		if o[slot] == nil && !b.Empty() {
			o[slot] = &seen{Board: b, since: now.Boot}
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
	for slot, b := range o.live() {
		for _, c := range b.Claims {
			if c.Key == key && c.Mode.conflicts(mode) {
				found = append(found, foreign{c, slot})
			}
		}
	}
	return found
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

// expire gives up the boards that a reading has found unchanged for too long. It returns
// the latest Time of those that had an exclusive claim.
func (o others) expire(began Instant) (latest int64, found bool) {
	for _, s := range o {
		if s.expired || began.Boot-s.since < Expiry {
			continue
		}
		if s.expired = true; slices.ContainsFunc(s.Claims, func(c Claim) bool { return c.Mode >= Exclusive }) {
			latest, found = max(latest, s.Time), true
		}
	}
	return latest, found
}
