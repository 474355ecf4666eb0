package history

import (
	"cmp"
	"time"

	"github.com/faustfs/faustfs/internal/roster"
)

// How history is thinned with age, up to the age that a cleaning keeps.
const (
	DefaultKeep = 30 * day
	keepAll     = day     // every head
	keepHourly  = 7 * day // then the state at each full hour, and after that at each midnight, UTC

	day = 24 * time.Hour
)

// A Cut says which of one member's heads are no longer kept. It goes by their
// numbers, so no clock, however wrong, can make it reach heads that come later.
type Cut struct {
	_ struct{} `cbor:",toarray"`
	// Up to All every head is dropped. Up to Daily and Hourly those are, that were
	// not the member's latest at a midnight, or at a full hour.
	All, Daily, Hourly Number
	// Began is the time of the member's first head, once that has been dropped.
	Began int64
}

func (e Entry) spans(period time.Duration) bool { return e.Time/int64(period) != e.Until/int64(period) }

// Drops reports whether the head is no longer kept.
func (c Cut) Drops(e Entry) bool {
	return e.Number <= c.All || e.Number <= c.Daily && !e.spans(day) || e.Number <= c.Hourly && !e.spans(time.Hour)
}

// Reaches reports whether the cut may have dropped the head with this number.
func (c Cut) Reaches(n Number) bool { return n <= max(c.All, c.Daily, c.Hourly) }

// Advance moves the cut over the given heads, oldest first, as far as their age allows.
func (c Cut) Advance(entries []Entry, now time.Time, keep time.Duration) Cut {
	advance := func(limit *Number, age time.Duration) {
		for _, e := range entries {
			if age > 0 && e.Until > now.Add(-age).UnixNano() { // keeping nothing does not depend on clocks
				return
			}
			*limit = max(*limit, e.Number)
		}
	}
	advance(&c.All, keep)
	advance(&c.Daily, keepHourly)
	advance(&c.Hourly, keepAll)
	if len(entries) > 0 && c.Began == 0 && c.Drops(entries[0]) {
		c.Began = entries[0].Time
	}
	return c
}

// Cut returns what a cleaning drops of a line, of whose first heads so many are covered by
// every member. An active member goes on from its latest head. A removed member's last stands
// for all later times, until it is superseded: in the cleaner's own oldest kept state.
func (l Line) Cut(covered int, superseded bool, now time.Time, keep time.Duration) Cut {
	last := len(l.Entries) - 1
	if !l.Member.Active() && superseded && last >= 0 && covered > last {
		return Cut{}.Advance(l.Entries, now, 0)
	}
	return Cut{}.Advance(l.Entries[:max(0, min(covered, last))], now, keep)
}

// Join returns the cut that drops all that either does.
func (c Cut) Join(d Cut) Cut {
	joined := Cut{All: max(c.All, d.All), Daily: max(c.Daily, d.Daily), Hourly: max(c.Hourly, d.Hourly), Began: min(c.Began, d.Began)}
	if joined.Began == 0 {
		joined.Began = cmp.Or(c.Began, d.Began)
	}
	return joined
}

// Within returns the cut clamped to the heads up to last.
func (c Cut) Within(last Number) Cut {
	return Cut{All: min(c.All, last), Daily: min(c.Daily, last), Hourly: min(c.Hourly, last), Began: c.Began}
}

// Claims are what all horizons say of one member's heads. Anybody can claim anything,
// so a claim hides no head and frees no block. It only explains why blocks are
// missing, and warns that they may go at any moment.
type Claims struct {
	// Any joins all claims in force.
	Any Cut
	// Trusted joins those that active members make about known heads alone.
	Trusted Cut
}

// With adds a claim, given the latest head that is known. One that reaches past that
// head is no cleaning's own, though a released program may copy it and sweep by it.
// So it ends with its author's removal.
func (c Claims) With(cut Cut, byActive bool, latest Number) Claims {
	known := cut == cut.Within(latest)
	if byActive || known {
		c.Any = c.Any.Join(cut)
	}
	if byActive && known {
		c.Trusted = c.Trusted.Join(cut)
	}
	return c
}

// A Horizon has the Cut of each member.
type Horizon map[roster.Actor]Cut

// Horizon returns what a cleaner publishes: its new cuts, and its last horizon clamped to
// the known heads. Others' claims are never copied, so that they end with their authors.
func (past Past) Horizon(last, cuts Horizon) Horizon {
	next := Horizon{}
	for _, l := range past {
		cut := cuts[l.Actor()].Join(last[l.Actor()].Within(l.Latest.Number))
		if cut != (Cut{}) { // released programs take the latest Began, so it must be the first head's
			next[l.Actor()] = cut.Join(Cut{Began: l.Claims.Trusted.Began})
		}
	}
	return next
}
