package claims

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

const (
	tick = 100 * time.Millisecond
	keys = 2
)

// A world is some Tables over plain atomic registers. Each key guards one value.
type world struct {
	t       *testing.T
	rng     *rand.Rand
	now     time.Duration
	version ustor.Version
	members []*member
	removed []ustor.Slot
	changes [keys][]*change // in the order in which they were made
}

// A change is a value that was written under a lock. Of two, the later stamp wins.
type change struct {
	number          int
	stamp           int64
	by              *member
	confirmed, late bool
	strode          bool // it took its stamp from the stride
}

type values [keys]*change

func (v *values) merge(other values) {
	for key, c := range other {
		if c != nil && (v[key] == nil || c.stamp > v[key].stamp) {
			v[key] = c
		}
	}
}

type register struct {
	board  Board
	values values
}

// A member does for its Table what a device does.
type member struct {
	*Table
	w        *world
	pace     float64 // of its clocks
	skew     time.Duration
	slowest  int // ticks for a message
	register register

	// sent are its own changes so far, and open those that no head has yet.
	merged, sent, open values
	operation          *operation
	operations         int
	hinted             bool
	programs           []*program
	// Until these times, its requests or the answers are held up, or it sleeps.
	unheard, unanswered, asleep time.Duration
}

type operation struct {
	due          time.Duration
	land, finish func()
}

func newWorld(t *testing.T, seed uint64, size int) *world {
	w := &world{t: t, rng: rand.New(rand.NewPCG(seed, 0)), version: make(ustor.Version, size)}
	for slot := range ustor.Slot(size) {
		w.members = append(w.members, &member{Table: NewTable(slot, 0, false), w: w, pace: 1, slowest: 1})
	}
	return w
}

func (m *member) now() Instant {
	boot := time.Duration(float64(m.w.now) * m.pace)
	return Instant{Boot: boot, Wall: int64(1000*time.Hour + m.skew + boot)}
}

func (m *member) awake() bool { return m.w.now >= m.asleep }

func (m *member) delay() time.Duration { return time.Duration(m.w.rng.IntN(m.slowest+1)) * tick }

func (m *member) start(land, finish func()) {
	m.operation = &operation{m.w.now + m.delay(), land, finish}
	m.operations++
}

func (m *member) write(finish func()) {
	w, at := m.w, ustor.Timestamp(m.operations+1)
	value, version := register{m.Board(at, m.now()), m.sent}, ustor.Version(nil)
	m.start(func() {
		m.register, version = value, slices.Clone(w.version)
		for _, other := range w.members {
			other.hinted = other.hinted || other != m && w.rng.IntN(20) > 0
		}
	}, func() {
		m.Written(at, version, m.now())
		finish()
	})
}

func (m *member) publish() {
	m.sent.merge(m.open)
	m.open = values{}
	sent := m.sent
	m.write(func() {
		for key, c := range sent {
			if c != nil && m.Lapse() == nil {
				m.w.eachOf(m, key, func(earlier *change) { earlier.confirmed = earlier.confirmed || earlier.number <= c.number })
			}
		}
		m.Published()
	})
}

func (w *world) eachOf(m *member, key int, visit func(*change)) {
	for _, c := range w.changes[key] {
		if c.by == m {
			visit(c)
		}
	}
}

func (m *member) read(finish func()) {
	boards, found := map[ustor.Slot]Board{}, values{}
	m.hinted = false
	m.start(func() {
		for _, other := range m.w.members {
			if found.merge(other.register.values); other != m {
				boards[other.self] = other.register.board
			}
		}
	}, func() {
		m.merged.merge(found)
		m.See(boards, m.now())
		finish()
	})
}

// carry moves the member's operation on.
func (m *member) carry() {
	o, w := m.operation, m.w
	if o != nil && o.land != nil && w.now >= max(o.due, m.unheard) {
		w.version[m.self].Timestamp++
		o.land()
		o.land, o.due = nil, w.now+m.delay()
	}
	if o != nil && o.land == nil && w.now >= max(o.due, m.unanswered, m.asleep) {
		m.operation = nil
		o.finish()
	}
}

func (m *member) step() {
	if m.Step(m.now()); m.Lapse() != nil {
		m.open = values{}
		for key := range keys {
			m.w.eachOf(m, key, func(c *change) { c.late = c.late || !c.confirmed })
		}
	}
	for _, p := range m.programs {
		p.step()
	}
	switch plan, removed := m.Step(m.now()), m.w.removed; {
	case m.operation != nil:
	case plan.Write:
		m.write(func() {})
	case plan.Read:
		m.Reading(m.now())
		m.read(func() { m.HaveRead(removed) })
	case plan.Publish:
		if m.Publishing(plan.Seal); m.Lapse() != nil {
			m.Atoned()
		}
		m.publish()
	case m.hinted:
		m.read(func() {})
	case m.open != values{} && m.w.rng.IntN(5) == 0:
		for key, c := range m.open { // a head that no claim has asked for
			if c != nil {
				m.sent[key], m.open[key] = c, nil
			}
		}
		m.write(func() {})
	}
}

func (m *member) value(key int) *change {
	all := m.merged
	all.merge(m.sent)
	all.merge(m.open)
	return all[key]
}

// change stamps a value as the volume does.
func (m *member) change(key int) {
	s := m.Stamps()
	c := &change{number: len(m.w.changes[key]), by: m, stamp: min(max(m.now().Wall, s.Least), s.Most)}
	if old := m.value(key); old != nil && old.stamp+s.Step > c.stamp {
		c.stamp, c.strode = old.stamp+s.Step, s.Step > 1
	}
	m.open[key], m.w.changes[key] = c, append(m.w.changes[key], c)
}

// checkValue wants a new holder to have the last change that counts, or a late one that followed it.
func (m *member) checkValue(key int) {
	got := m.value(key)
	for _, c := range slices.Backward(m.w.changes[key]) {
		if c.late || !c.confirmed && !c.by.awake() {
			continue
		}
		// The docs except two lost locks in a row, with clocks that differ.
		if got == nil || got.number < c.number && (!got.strode || !c.strode) {
			m.w.t.Fatalf("%v: member %d has %+v in place of %+v", m.w.now, m.self, got, c)
		}
		return
	}
}

// run lets time pass, and wants no two members to hold conflicting locks. each, if set, is called at each tick.
func (w *world) run(duration time.Duration, each func()) {
	for end := w.now + duration; w.now < end; w.now += tick {
		if each != nil {
			each()
		}
		held := map[Key]Mode{}
		for _, n := range w.rng.Perm(len(w.members)) {
			m := w.members[n]
			if m.carry(); !m.awake() {
				continue
			}
			m.step()
			for key, mode := range m.Used() {
				if mode.conflicts(held[key]) {
					w.t.Fatalf("%v: member %d and another hold key %d", w.now, m.self, key[0])
				}
				held[key] = max(held[key], mode)
			}
		}
	}
}

// A program takes a lock, and lets go after a time. Those of one member lock different bytes.
type program struct {
	m       *member
	key     int
	ticket  *Ticket
	asked   time.Duration
	mode    Mode
	hold    time.Duration
	until   time.Duration
	granted int
}

func (m *member) program() *program {
	p := &program{m: m}
	m.programs = append(m.programs, p)
	return p
}

func (p *program) idle() bool { return p.ticket == nil && p.mode == None }

func (p *program) lock(key int, mode Mode, try bool, hold time.Duration) {
	p.key, p.asked, p.hold = key, p.m.w.now, hold
	p.ticket = p.m.Enter(Want{Key: Key{byte(key)}, Mode: mode, Try: try, Holder: p.mode > None}, p.m.now())
}

func (p *program) set(mode Mode) {
	p.mode = mode
	var ranges []Range
	for _, other := range p.m.programs {
		if other.key == p.key && other.mode > None {
			ranges = append(ranges, WholeFile(other.mode))
		}
	}
	p.m.Use(Key{byte(p.key)}, ranges)
}

func (p *program) step() {
	m, k := p.m, p.ticket
	lost := slices.Contains(m.Lost(), Key{byte(p.key)})
	switch {
	case k != nil && k.Done:
		if k.Err == nil && !lost {
			m.checkValue(p.key)
			p.set(k.Mode)
			p.until, p.granted = m.w.now+p.hold, p.granted+1
		}
		m.Leave(k)
		p.ticket = nil
	case p.mode == Exclusive && !lost && m.w.now < p.until:
		m.change(p.key)
	case k == nil && p.mode > None && m.w.now >= p.until:
		p.set(None)
	}
}
