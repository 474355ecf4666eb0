package openfiles_test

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

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// A world is one seeded run of members who work and merge in any order. Every
// write has content of its own, and the world notes which of them a member
// replaced or deleted while it was shown to that member. All others must last.
type world struct {
	t       *testing.T
	rng     *rand.Rand
	team    []*foldertest.Member
	actions []action
	heads   []records.Snapshot // all that were ever published
	writing map[*foldertest.Member][]inodes.Ino
	busy    bool // a member is in the middle of an exchange

	owed     map[string]bool
	unlinked map[string]int // how often a content lost one of several links
	writes   int
	log      []string
}

type action func(*world, *foldertest.Member)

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
	"move":           func(w *world, m *foldertest.Member) { w.move(m, w.pick(m, records.Regular, records.Directory)) },
	"move directory": func(w *world, m *foldertest.Member) { w.move(m, w.pick(m, records.Directory)) },
	"remove":         func(w *world, m *foldertest.Member) { w.remove(m, w.pick(m, records.Regular, records.Directory)) },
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
	w := &world{t: t, rng: rand.New(rand.NewPCG(seed, 0)), writing: map[*foldertest.Member][]inodes.Ino{}, owed: map[string]bool{}, unlinked: map[string]int{}}
	w.team = foldertest.NewTeam(t, 2+w.rng.IntN(3), foldertest.TinyNodes)
	mix := mixes[seed%uint64(len(mixes))]
	for _, name := range slices.Sorted(maps.Keys(mix)) {
		w.actions = append(w.actions, slices.Repeat([]action{actions[name]}, mix[name])...)
	}
	w.team[0].Run("mkdir a; mkdir b; mkdir c; mkdir a/b; put f first; put a/g second; ln f b/f")
	w.owed["first"], w.owed["second"] = true, true
	foldertest.Converge(w.team...)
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
			m.Skew = choose(w, []time.Duration{0, time.Hour, -time.Hour, 200 * 365 * 24 * time.Hour, -100 * 365 * 24 * time.Hour})
			w.note(m, "clock", m.Skew)
		default:
			choose(w, w.actions)(w, m)
		}
	}
	for _, m := range w.team {
		for len(w.writing[m]) > 0 {
			w.close(m)
		}
	}
	rounds = foldertest.Converge(w.team...)
	files := w.team[0].Tree()
	for _, m := range w.team {
		check.OK(w.t, m.Present(m.Ctx).Audit(m.Head().Clock))
		check.Equal(w.t, m.Tree(), files)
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

func (w *world) note(m *foldertest.Member, what ...any) {
	w.log = append(w.log, fmt.Sprintf("%s: %.60v", m.Config.MemberName(m.Config.Actor), what))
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
func (w *world) exchange(m *foldertest.Member) {
	if w.rng.IntN(3) == 0 {
		m.Meanwhile = func() {
			w.note(m, "meanwhile")
			w.busy = true
			for range 1 + w.rng.IntN(4) {
				choose(w, w.actions)(w, m)
			}
			w.busy = false
		}
	}
	if len(w.heads) == 0 || w.rng.IntN(5) < 2 {
		head := w.fold(m)
		m.Meanwhile = nil
		check.OK(w.t, m.Present(m.Ctx).Audit(nil))
		w.heads = append(w.heads, head)
		w.note(m, "publishes", len(w.heads)-1)
		check.OK(w.t, records.ViewOf(m.Forest().Fetching(m.Ctx), head.Root).Audit(head.Clock))
		return
	}
	n := max(0, len(w.heads)-1-w.rng.IntN(4))
	w.note(m, "merges", n)
	check.OK(w.t, m.Merge(m.Ctx, w.heads[n]))
	m.Meanwhile = nil
	check.OK(w.t, m.Present(m.Ctx).Audit(nil))
}

// fold returns a head. In half of them, the other changes overtake those of some nodes.
func (w *world) fold(m *foldertest.Member) records.Snapshot {
	if w.rng.IntN(2) == 0 {
		return m.Head()
	}
	before, quiet := m.Tree(), m.Meanwhile == nil
	folded := check.Must(m.FoldUnsaved(m.Ctx, func(edits []tree.Entry) (slow []records.ID) {
		for range 1 + w.rng.IntN(2) {
			slow = append(slow, records.ChangeAt(choose(w, edits).Key).Node)
		}
		w.note(m, "holds back", slow)
		return slow
	}))(w.t)
	check.OK(w.t, m.Save())
	if quiet {
		check.Equal(w.t, m.Tree(), before)
	}
	return folded.Snapshot
}

// pick returns a path of one of the kinds, or "" if there is none.
func (w *world) pick(m *foldertest.Member, kinds ...records.Kind) string {
	var paths []string
	m.Visit(inodes.Root, "", func(name string, st inodes.Stat) {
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
func (w *world) target(m *foldertest.Member) string {
	dir := ""
	if w.rng.IntN(3) > 0 {
		dir = w.pick(m, records.Directory)
	}
	return path.Join(dir, choose(w, []string{"a", "b", "f", "g"}))
}

// file returns the path of a file, or a free one.
func (w *world) file(m *foldertest.Member) (string, bool) {
	name := w.pick(m, records.Regular)
	if name == "" || w.rng.IntN(3) == 0 {
		name = w.target(m)
	}
	st, err := m.Find(name)
	return name, err != nil || st.Kind == records.Regular
}

func (w *world) replace(m *foldertest.Member, ino inodes.Ino) {
	w.writes++
	text := fmt.Sprint("write ", w.writes)
	w.note(m, "writes", ino, text)
	if w.rng.IntN(8) == 0 {
		text += strings.Repeat(" ", content.MaxInline)
	}
	delete(w.owed, m.ReadOpen(ino))
	m.Rewrite(ino, text)
	if !m.Files.Unlinked(ino) {
		w.owed[text] = true
	}
}

func (w *world) put(m *foldertest.Member) {
	if name, ok := w.file(m); ok {
		w.note(m, "put", name)
		ino := m.Open(name)
		w.replace(m, ino)
		m.Release(ino)
	}
}

func (w *world) open(m *foldertest.Member) {
	if name, ok := w.file(m); ok {
		w.writing[m] = append(w.writing[m], m.Open(name))
		w.note(m, "open", name, w.writing[m])
	}
}

func (w *world) write(m *foldertest.Member) {
	if len(w.writing[m]) > 0 {
		w.replace(m, choose(w, w.writing[m]))
	}
}

func (w *world) close(m *foldertest.Member) {
	if open := w.writing[m]; len(open) > 0 {
		n := w.rng.IntN(len(open))
		w.note(m, "close", open[n])
		m.Release(open[n])
		w.writing[m] = slices.Delete(open, n, n+1)
		check.OK(w.t, m.Present(m.Ctx).Audit(nil))
	}
}

func (w *world) tend(m *foldertest.Member) {
	w.note(m, "flush")
	if !w.busy && w.rng.IntN(2) == 0 {
		for _, ino := range w.writing[m] {
			check.OK(w.t, m.Files.SealHidden(m.Ctx, ino))
		}
		return
	}
	for _, ino := range w.writing[m] {
		check.OK(w.t, m.Files.Seal(m.Ctx, ino))
	}
}

func (w *world) reboot(m *foldertest.Member) {
	if w.busy {
		return
	}
	w.tend(m)
	w.note(m, "reboot")
	check.OK(w.t, m.Close(m.Ctx))
	m.Boot()
	w.writing[m] = nil
}

func (w *world) mkdir(m *foldertest.Member) {
	name := w.target(m)
	w.note(m, "mkdir", name)
	w.refused(m.Mkdir(name))
}

func (w *world) link(m *foldertest.Member) {
	if from, to := w.pick(m, records.Regular), w.target(m); from != "" {
		w.note(m, "ln", from, to)
		w.refused(m.Ln(from, to))
	}
}

func (w *world) attributes(m *foldertest.Member) {
	if name := w.pick(m, records.Regular, records.Directory); name != "" {
		command := fmt.Sprintf(choose(w, []string{"touch %s", "chmod 700 %s", "chmod 750 %s", "tag %s user.a 1"}), name)
		w.note(m, command)
		m.Run(command)
	}
}

// unlinking runs op, which takes the name away if it succeeds. Content may go
// with its last link, or once two members have each removed some.
func (w *world) unlinking(m *foldertest.Member, name string, op func() error) {
	st, err := m.Find(name)
	if err != nil || st.Kind != records.Regular {
		w.refused(op())
		return
	}
	content := m.Read(st.Ino)
	if w.refused(op()) {
		return
	}
	if w.unlinked[content]++; st.Links == 1 || w.unlinked[content] > 1 {
		delete(w.owed, content)
	}
}

func (w *world) remove(m *foldertest.Member, name string) {
	if name != "" {
		w.note(m, "rm", name)
		w.unlinking(m, name, func() error { return m.Rm(name) })
	}
}

func (w *world) removeTree(m *foldertest.Member) {
	if top := w.pick(m, records.Directory); top != "" {
		names := []string{top}
		m.Visit(m.Ino(top), top+"/", func(name string, _ inodes.Stat) { names = append(names, name) })
		for _, name := range slices.Backward(names) {
			w.remove(m, name)
		}
	}
}

func (w *world) move(m *foldertest.Member, from string) {
	to, mode := w.target(m), choose(w, []metadata.RenameMode{metadata.Replace, metadata.Replace, metadata.Replace, metadata.NoReplace, metadata.Exchange})
	if st, err := m.Find(to); from == "" || err == nil && st.Ino == m.Ino(from) {
		return
	}
	w.note(m, "mv", from, to, mode)
	if mode == metadata.Replace {
		w.unlinking(m, to, func() error { return m.Mv(from, to, mode) })
	} else {
		w.refused(m.Mv(from, to, mode))
	}
}
