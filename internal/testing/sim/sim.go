// Package sim drives the real ustor, faust and roster code through seeded
// schedules, against an honest or a lying server. It keeps the true history,
// and checks it against Definition 5 of "Fail-Aware Untrusted Storage".
//
// Keys and digests differ from run to run, but a seed always gives the same schedule.
package sim

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/roster"
)

// A Mode says who misbehaves in a run.
type Mode int

// The modes. In all of them both sides crash, and the network loses, repeats and reorders.
const (
	Honest Mode = iota // the server is a ustor.Server
	Copied             // so it is, and devices are cloned and restored from backups
	Twin               // the server is the liar's own Algorithm 2, telling no lies
	Lying
)

// A Config describes one run.
type Config struct {
	Seed uint64
	Mode Mode
	// CrashAt, if positive, replaces the random crashes by one, at that crash point.
	CrashAt int
	// Padding has a Lying server also pad its replies, up to what a frame holds.
	Padding bool
}

// Counts say how often each thing happened.
type Counts map[string]int

// Add adds other to c.
func (c Counts) Add(other Counts) {
	for name, n := range other {
		c[name] += n
	}
}

// A server is the far side of the members' connections. It replies through the world's network.
type server interface {
	greet(from *device, claim faust.Claim) (refusal *crypto.Signature)
	submit(from *device, message []byte)
	commit(from *device, message []byte)
	entries(from *device, skip uint32) []roster.Entry
	endorse(from *device, e roster.Entry) (roster.Entry, error)
	admit(newcomer, inviter *device)
}

// A world is one run.
type world struct {
	Config
	rand    *rand.Rand
	server  server
	devices []*device
	guests  int // of the team's spare identities, how many are used
	flying  []packet
	history history
	counts  Counts

	calm        bool // nobody crashes
	hints       bool // the server sends them
	churn       bool // members join and are removed
	crashPoints int
	violation   error
}

// Run plays one schedule, and returns the first property that it violates.
func Run(config Config) (Counts, error) {
	w := newWorld(config, volumes().home)
	w.play()
	w.settle()
	w.judge()
	w.counts["runs"], w.counts["crash points"] = 1, w.crashPoints
	if w.violation != nil {
		return w.counts, fmt.Errorf("%+v: %w", config, w.violation)
	}
	return w.counts, nil
}

func newWorld(config Config, v volume) *world {
	w := &world{Config: config, rand: rand.New(rand.NewPCG(config.Seed, 0)), counts: Counts{}, history: newHistory()}
	size := pick(w, []int{2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6, 7, 8})
	w.hints, w.churn = w.chance(0.5), w.chance(0.3)
	if config.Mode == Honest || config.Mode == Copied {
		w.server = newHonest(w, v[size])
	} else {
		w.server = newLiar(w, v[size])
	}
	for _, id := range team().members[:size] {
		w.addDevice(id, v[size].Clone(), nil)
	}
	return w
}

func (w *world) play() {
	for range 100 + 10*len(w.devices) {
		d := pick(w, w.devices)
		switch n := w.rand.IntN(100); {
		case n < 62 && len(w.flying) > 0:
			w.deliverAny()
		case n < 92:
			d.proceed()
		case n < 93:
			w.post(d.probeFor(pick(w, w.devices)))
		case n < 95 && w.Mode == Honest:
			w.runAlone(d)
		case n < 95 && w.Mode == Copied:
			w.copyDevice(d)
		case n >= 97 && w.churn:
			w.changeMembers()
		}
	}
}

// crashes marks a point at which a process may die, and reports whether it does.
func (w *world) crashes() bool {
	if w.calm {
		return false
	}
	w.crashPoints++
	crash := w.chance(0.02)
	if w.CrashAt > 0 {
		crash = w.crashPoints == w.CrashAt
	}
	return crash
}

func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func pick[T any](w *world, from []T) T { return from[w.rand.IntN(len(from))] }

func (w *world) violated(format string, args ...any) {
	if w.violation == nil {
		w.violation = fmt.Errorf(format, args...)
	}
}

// expect records err as a violation, unless it is nil or one of the allowed.
func (w *world) expect(err error, allowed ...error) {
	for _, a := range allowed {
		if errors.Is(err, a) {
			return
		}
	}
	if err != nil {
		w.violated("unexpected error: %w", err)
	}
}

// must is for errors that only a bug in the simulator can cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
