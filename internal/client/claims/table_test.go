package claims

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestLocksHoldThroughDelaysOutagesAndWrongClocks(t *testing.T) {
	for seed := range uint64(check.Scale(15, 2000)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed, 3+int(seed%2))
			for _, m := range w.members {
				m.pace, m.skew, m.slowest = 0.9+w.rng.Float64()/5, w.upTo(time.Hour), w.rng.IntN(4)
				m.programs = []*program{m.program(), m.program()}
			}
			w.run(4*time.Minute, func() {
				w.trouble()
				w.lockAtRandom()
			})
			w.run(4*time.Minute, nil)
			for _, m := range w.members {
				if m.Active() || !m.register.board.Empty() {
					t.Errorf("member %d is left with %+v", m.self, m.register.board)
				}
			}
		})
	}
}

func (w *world) upTo(longest time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(longest)))
}

// trouble mostly hits a member that holds a lock.
func (w *world) trouble() {
	m := w.members[w.rng.IntN(len(w.members))]
	if w.rng.IntN(100) == 0 && (len(m.Used()) > 0 || w.rng.IntN(10) == 0) {
		*[]*time.Duration{&m.unheard, &m.unanswered, &m.asleep}[w.rng.IntN(3)] = w.now + w.upTo(90*time.Second)
	}
}

func (w *world) lockAtRandom() {
	for _, m := range w.members {
		switch p, try := m.programs[w.rng.IntN(len(m.programs))], w.rng.IntN(4) == 0; {
		case !m.awake() || w.rng.IntN(10) > 0:
		case p.idle():
			p.lock(w.rng.IntN(keys), Mode(1+w.rng.IntN(2)), try, w.upTo(3*time.Second))
		case p.ticket == nil && p.mode == Shared:
			p.lock(p.key, Exclusive, try, w.upTo(time.Second))
		}
	}
}

func TestMembersGoInTheOrderInWhichTheyAsked(t *testing.T) {
	w := newWorld(t, 0, 4)
	var programs []*program
	for _, slot := range []int{2, 3, 0, 1} {
		programs = append(programs, w.members[slot].program())
		programs[len(programs)-1].lock(0, Exclusive, false, 5*time.Second)
		w.run(time.Second, nil)
	}
	w.run(time.Minute, nil)
	for n, p := range programs[1:] {
		check.Equal(t, p.until > programs[n].until, true)
	}
}

func TestProgramsThatTakeTurnsStarveNoOtherMember(t *testing.T) {
	w := newWorld(t, 0, 2)
	first, second, other := w.members[0].program(), w.members[0].program(), w.members[1].program()
	relay := func() {
		if first.idle() {
			first.lock(0, Shared, false, 10*time.Second)
		} else if second.idle() && w.now > 5*time.Second {
			second.lock(0, Shared, false, 10*time.Second)
		}
	}
	w.run(7*time.Second, relay)
	other.lock(0, Exclusive, false, time.Second)
	w.run(time.Minute, relay)
	check.Equal(t, other.granted, 1)
}

func TestUpgradesStarveNoSlowMember(t *testing.T) {
	for seed := range uint64(5) {
		w := newWorld(t, seed, 4)
		slow := w.members[0].program()
		for _, m := range w.members[1:] {
			m.program()
		}
		busy := func() {
			for _, m := range w.members[1:] {
				if p := m.programs[0]; p.idle() {
					p.lock(0, Shared, false, 2*tick)
				} else if p.ticket == nil && p.mode == Shared && w.now+tick == p.until {
					p.lock(0, Exclusive, false, tick)
				}
			}
		}
		w.run(5*time.Second, busy)
		slow.m.slowest = 10
		slow.lock(0, Exclusive, false, tick)
		w.run(time.Minute, busy)
		check.Equal(t, slow.granted, 1)
	}
}

func TestAFastClockGivesALateChangeNoLead(t *testing.T) {
	for seed := range uint64(8) {
		w := newWorld(t, seed, 3)
		first, late, next := w.members[0].program(), w.members[1].program(), w.members[2].program()
		w.members[seed%2].skew = time.Hour
		first.lock(0, Exclusive, false, time.Second)
		w.run(5*time.Second, nil)
		late.lock(0, Exclusive, false, 10*time.Second)
		w.run(3*time.Second, nil)
		next.lock(0, Exclusive, false, 2*tick)
		w.run(time.Second, nil)
		late.m.unheard = w.now + time.Minute
		w.run(70*time.Second, nil)
		first.lock(0, Shared, false, tick) // which checks the value
		w.run(5*time.Second, nil)
		check.Equal(t, [2]int{next.granted, first.granted}, [2]int{1, 2})
	}
}

func TestARemovedMembersClaimExpiresAtTheNextReading(t *testing.T) {
	w := newWorld(t, 0, 2)
	holder, next := w.members[0].program(), w.members[1].program()
	holder.lock(0, Exclusive, false, time.Hour)
	w.run(time.Second, nil)
	next.lock(0, Exclusive, false, time.Hour)
	w.run(time.Second, nil)
	w.removed, holder.m.asleep = []ustor.Slot{0}, time.Hour
	w.run(2*pollTime, nil)
	check.Equal(t, next.granted, 1)
	check.Equal(t, next.m.Stamps().Least > holder.m.Stamps().Most, true)
}

// liar gives a member a board, and lets it do nothing more.
func (m *member) liar(b Board) { m.asleep, m.register.board = math.MaxInt64, b }

func TestALyingBoardKeepsNobodyBusy(t *testing.T) {
	w := newWorld(t, 0, 2)
	w.members[0].liar(Board{At: 1, Time: math.MaxInt64, Claims: []Claim{
		{Mode: Exclusive}, {Mode: math.MaxUint8, Since: math.MaxUint32, Yielded: math.MaxUint32, Upgrade: true},
	}})
	p := w.members[1].program()
	p.lock(0, Exclusive, false, time.Minute)
	w.run(Expiry+5*time.Second, nil)
	check.Equal(t, p.granted, 1)
	if p.m.operations > 50 || p.m.Stamps().Least > p.m.now().Wall {
		t.Errorf("%d operations, and stamps of %+v", p.m.operations, p.m.Stamps())
	}
}

func TestABoardStaysSmallWhateverOthersAsk(t *testing.T) {
	w, flood := newWorld(t, 0, 2), Board{At: 1}
	m, wide := w.members[1], Range{Mode: Exclusive, First: math.MaxInt64, Last: math.MaxInt64}
	for n := range 4096 {
		key := Key{byte(n), byte(n >> 8)}
		flood.Queries = append(flood.Queries, Query{Number: math.MaxUint64 - Number(n), Key: key, Range: wide})
		flood.Claims = append(flood.Claims, Claim{Key: key, Mode: Shared})
		if k := m.Enter(Want{Key: key, Mode: Shared}, m.now()); n >= MaxKeys {
			check.Is(t, k.Err, ErrTooMany)
		}
	}
	w.members[0].liar(flood)
	w.run(time.Second, nil)
	check.Equal(t, len(m.Claimed()), 2*MaxKeys)
	for key := range m.Claimed() {
		m.Enter(Want{Key: key, Mode: Exclusive, Holder: true}, m.now())
		m.Inquire(Query{Key: key, Range: wide}, m.now())
	}
	w.run(time.Second, nil)
	b := m.register.board
	check.Equal(t, [3]int{len(b.Claims), len(b.Queries), len(b.Answers)}, [3]int{2 * MaxKeys, maxQueries, maxAnswers})
	check.Equal(t, len(Format.Encode(b)) < ustor.MaxValue/2, true)
}
