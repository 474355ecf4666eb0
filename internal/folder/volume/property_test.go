package volume

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// A world is one seeded run of members who work and merge in any order. Every
// write has content of its own, and the world notes which of them a member
// replaced or deleted while it was shown to that member. All others must last.
type world struct {
	t       *testing.T
	rng     *rand.Rand
	team    []*member
	actions []action
	heads   []Snapshot // all that were ever published
	writing map[*member][]Ino
	busy    bool // a member is in the middle of an exchange

	owed     map[string]bool
	unlinked map[string]int // how often a content lost one of several links
	writes   int
	log      []string
}

type action func(*world, *member)

// Each mix is the odds of a run's actions. Plain chance seldom makes a cycle or
// removes all links of one file, so some mixes aim for that.
var mixes = []map[string]int{
	{"put": 6, "mkdir": 3, "move": 4, "link": 2, "remove": 4, "remove tree": 1, "attributes": 2, "open": 2, "write": 3, "close": 2, "tend": 1, "reboot": 1},
	{"move directory": 14, "mkdir": 2, "put": 2, "remove": 1, "remove tree": 1},
	{"link": 6, "remove": 7, "put": 3, "move": 4, "open": 1, "close": 1},
	{"put": 5, "open": 5, "write": 8, "close": 3, "remove": 3, "remove tree": 1, "move": 3, "link": 1, "tend": 1},
	{"put": 10, "mkdir": 4, "remove": 3, "move directory": 2},
}

var actions = map[string]action{
	"put": (*world).put, "mkdir": (*world).mkdir, "link": (*world).link, "attributes": (*world).attributes,
	"open": (*world).open, "write": (*world).write, "close": (*world).close, "tend": (*world).tend, "reboot": (*world).reboot,
	"move":           func(w *world, m *member) { w.move(m, w.pick(m, Regular, Directory)) },
	"move directory": func(w *world, m *member) { w.move(m, w.pick(m, Directory)) },
	"remove":         func(w *world, m *member) { w.remove(m, w.pick(m, Regular, Directory)) },
	"remove tree":    (*world).removeTree,
}

func TestMergeKeepsATreeAndAllContent(t *testing.T) {
	t.Parallel()
	runs, mostRounds := check.Scale(60, 20_000), 0
	for seed := range uint64(runs) {
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) { mostRounds = max(mostRounds, newWorld(t, seed).run()) }) {
			return
		}
	}
	t.Logf("%d runs, at most %d rounds until all agreed", runs, mostRounds)
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{t: t, rng: rand.New(rand.NewPCG(seed, 0)), writing: map[*member][]Ino{}, owed: map[string]bool{}, unlinked: map[string]int{}}
	w.team = newTeam(t, 2+w.rng.IntN(3), tinyNodes)
	mix := mixes[seed%uint64(len(mixes))]
	for _, name := range slices.Sorted(maps.Keys(mix)) {
		w.actions = append(w.actions, slices.Repeat([]action{actions[name]}, mix[name])...)
	}
	w.team[0].run("mkdir a; mkdir b; mkdir c; mkdir a/b; put f first; put a/g second; ln f b/f")
	w.owed["first"], w.owed["second"] = true, true
	converge(w.team...)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(strings.Join(w.log, "\n"))
		}
	})
	return w
}

func (w *world) run() (rounds int) {
	exchanges := 2 + w.rng.IntN(4)
	for range 20 + w.rng.IntN(60) {
		m := choose(w, w.team)
		switch n := w.rng.IntN(12); {
		case n < exchanges:
			w.exchange(m)
		case n == 11 && w.rng.IntN(3) == 0:
			m.skew = choose(w, []time.Duration{0, time.Hour, -time.Hour, 200 * 365 * 24 * time.Hour, -100 * 365 * 24 * time.Hour})
			w.note(m, "clock", m.skew)
		default:
			choose(w, w.actions)(w, m)
		}
	}
	for _, m := range w.team {
		for len(w.writing[m]) > 0 {
			w.close(m)
		}
	}
	rounds = converge(w.team...)
	files := w.team[0].tree()
	for _, m := range w.team {
		check.OK(w.t, sound(m.snapshot(m.ctx), m.head().Clock))
		check.Equal(w.t, m.tree(), files)
	}
	for _, content := range files {
		delete(w.owed, content)
	}
	if len(w.owed) > 0 {
		w.t.Fatalf("%q vanished, though nobody replaced or deleted it", slices.Sorted(maps.Keys(w.owed)))
	}
	return rounds
}

func choose[T any](w *world, from []T) T { return from[w.rng.IntN(len(from))] }

func (w *world) note(m *member, what ...any) {
	w.log = append(w.log, fmt.Sprintf("%s: %.60v", m.cfg.MemberName(m.cfg.Actor), what))
}

// refused lets pass what POSIX forbids, as the world tries things blindly.
func (w *world) refused(err error) bool {
	w.t.Helper()
	if !slices.ContainsFunc([]error{nil, syscall.EEXIST, syscall.ENOTEMPTY, syscall.EISDIR, syscall.ENOTDIR, syscall.EINVAL, syscall.ENOENT}, func(e error) bool { return errors.Is(err, e) }) {
		w.t.Fatal(err)
	}
	return err != nil
}

// exchange publishes a head, or merges one that need not be anybody's latest. Programs
// may go on working in the middle of either.
func (w *world) exchange(m *member) {
	if w.rng.IntN(3) == 0 {
		m.meanwhile = func() {
			w.note(m, "meanwhile")
			w.busy = true
			for range 1 + w.rng.IntN(4) {
				choose(w, w.actions)(w, m)
			}
			w.busy = false
		}
	}
	if len(w.heads) == 0 || w.rng.IntN(5) < 2 {
		head := m.head()
		m.meanwhile = nil
		check.OK(w.t, sound(m.snapshot(m.ctx), nil))
		w.heads = append(w.heads, head)
		w.note(m, "publishes", len(w.heads)-1)
		check.OK(w.t, sound(view{tree.NewMap(head.Root), m.forest.Fetching(m.ctx)}, head.Clock))
		return
	}
	n := max(0, len(w.heads)-1-w.rng.IntN(4))
	w.note(m, "merges", n)
	check.OK(w.t, m.Merge(m.ctx, w.heads[n]))
	m.meanwhile = nil
	check.OK(w.t, sound(m.snapshot(m.ctx), nil))
}

// pick returns a path of one of the kinds, or "" if there is none.
func (w *world) pick(m *member, kinds ...Kind) string {
	var paths []string
	m.visit(Root, "", func(name string, st Stat) {
		if slices.Contains(kinds, st.Kind) {
			paths = append(paths, name)
		}
	})
	if len(paths) == 0 {
		return ""
	}
	return choose(w, paths)
}

// target returns a path that may or may not be taken. Names are few, so they clash.
func (w *world) target(m *member) string {
	dir := ""
	if w.rng.IntN(3) > 0 {
		dir = w.pick(m, Directory)
	}
	return path.Join(dir, choose(w, []string{"a", "b", "f", "g"}))
}

// file returns the path of a file, or a free one.
func (w *world) file(m *member) (string, bool) {
	name := w.pick(m, Regular)
	if name == "" || w.rng.IntN(3) == 0 {
		name = w.target(m)
	}
	st, err := m.find(name)
	return name, err != nil || st.Kind == Regular
}

func (w *world) replace(m *member, ino Ino) {
	w.writes++
	content := fmt.Sprint("write ", w.writes)
	w.note(m, "writes", ino, content)
	if w.rng.IntN(8) == 0 {
		content += strings.Repeat(" ", maxInline)
	}
	delete(w.owed, m.readOpen(ino))
	m.rewrite(ino, content)
	if !m.files[m.inodes.byIno[ino].id].unlinked {
		w.owed[content] = true
	}
}

func (w *world) put(m *member) {
	if name, ok := w.file(m); ok {
		w.note(m, "put", name)
		ino := m.open(name)
		w.replace(m, ino)
		m.close(ino)
	}
}

func (w *world) open(m *member) {
	if name, ok := w.file(m); ok {
		w.writing[m] = append(w.writing[m], m.open(name))
		w.note(m, "open", name, w.writing[m])
	}
}

func (w *world) write(m *member) {
	if len(w.writing[m]) > 0 {
		w.replace(m, choose(w, w.writing[m]))
	}
}

func (w *world) close(m *member) {
	if open := w.writing[m]; len(open) > 0 {
		n := w.rng.IntN(len(open))
		w.note(m, "close", open[n])
		m.close(open[n])
		w.writing[m] = slices.Delete(open, n, n+1)
		check.OK(w.t, sound(m.snapshot(m.ctx), nil))
	}
}

func (w *world) tend(m *member) {
	w.note(m, "flush")
	if !w.busy && w.rng.IntN(2) == 0 {
		for _, ino := range w.writing[m] {
			check.OK(w.t, m.store(m.ctx, check.Must(m.opened(ino))(w.t), false))
		}
		return
	}
	for _, ino := range w.writing[m] {
		check.OK(w.t, m.Seal(m.ctx, ino))
	}
}

func (w *world) reboot(m *member) {
	if w.busy {
		return
	}
	w.tend(m)
	w.note(m, "reboot")
	check.OK(w.t, m.Close(m.ctx))
	m.boot()
	w.writing[m] = nil
}

func (w *world) mkdir(m *member) {
	name := w.target(m)
	w.note(m, "mkdir", name)
	w.refused(m.mkdir(name))
}

func (w *world) link(m *member) {
	if from, to := w.pick(m, Regular), w.target(m); from != "" {
		w.note(m, "ln", from, to)
		w.refused(m.ln(from, to))
	}
}

func (w *world) attributes(m *member) {
	if name := w.pick(m, Regular, Directory); name != "" {
		command := fmt.Sprintf(choose(w, []string{"touch %s", "chmod 700 %s", "chmod 750 %s", "tag %s user.a 1"}), name)
		w.note(m, command)
		m.run(command)
	}
}

// unlinking runs op, which takes the name away if it succeeds. Content may go
// with its last link, or once two members have each removed some.
func (w *world) unlinking(m *member, name string, op func() error) {
	st, err := m.find(name)
	if err != nil || st.Kind != Regular {
		w.refused(op())
		return
	}
	content := m.read(st.Ino)
	if w.refused(op()) {
		return
	}
	if w.unlinked[content]++; st.Links == 1 || w.unlinked[content] > 1 {
		delete(w.owed, content)
	}
}

func (w *world) remove(m *member, name string) {
	if name != "" {
		w.note(m, "rm", name)
		w.unlinking(m, name, func() error { return m.rm(name) })
	}
}

func (w *world) removeTree(m *member) {
	if top := w.pick(m, Directory); top != "" {
		names := []string{top}
		m.visit(m.ino(top), top+"/", func(name string, _ Stat) { names = append(names, name) })
		for _, name := range slices.Backward(names) {
			w.remove(m, name)
		}
	}
}

func (w *world) move(m *member, from string) {
	to, mode := w.target(m), choose(w, []RenameMode{Replace, Replace, Replace, NoReplace, Exchange})
	if st, err := m.find(to); from == "" || err == nil && st.Ino == m.ino(from) {
		return
	}
	w.note(m, "mv", from, to, mode)
	if mode == Replace {
		w.unlinking(m, to, func() error { return m.mv(from, to, mode) })
	} else {
		w.refused(m.mv(from, to, mode))
	}
}
