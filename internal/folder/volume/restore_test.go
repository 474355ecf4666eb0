package volume

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// A likeness is all that a restore brings back of a node, and which node it is.
type likeness struct {
	text string
	ino  Ino
	kind Kind
}

func likenesses(m *member) map[string]likeness {
	all := map[string]likeness{}
	add := func(name string, st Stat) {
		text := fmt.Sprint(st.Attr, st.Atime, st.Mtime)
		switch st.Kind {
		case Regular:
			text += fmt.Sprint(crypto.Sum([]byte(m.read(st.Ino))))
		case Symlink:
			text += string(check.Must(m.Readlink(m.ctx, st.Ino))(m.t))
		default:
		}
		for _, x := range check.Must(m.Xattrs(m.ctx, st.Ino))(m.t) {
			text += fmt.Sprint(x, crypto.Sum(check.Must(m.Xattr(m.ctx, st.Ino, x))(m.t)))
		}
		all[name] = likeness{text, st.Ino, st.Kind}
	}
	add("", m.stat(""))
	m.visit(Root, "", add)
	return all
}

// meddle makes one random change, which may well be refused.
func meddle(m *member, random *rand.Rand) {
	var paths, dirs = []string{""}, []string{""}
	m.visit(Root, "", func(name string, st Stat) {
		if paths = append(paths, name); st.Kind == Directory {
			dirs = append(dirs, name)
		}
	})
	old, fresh := paths[random.IntN(len(paths))], path.Join(dirs[random.IntN(len(dirs))], string(rune('a'+random.IntN(4))))
	data := strings.Repeat(fmt.Sprint(random.IntN(3)), []int{1, 3000}[random.IntN(2)])
	dir, base := m.at(fresh)
	switch action := random.IntN(12); {
	case action < 3:
		if st, err := m.find(fresh); err != nil || st.Kind == Regular {
			ino := m.open(fresh)
			m.rewrite(ino, data)
			m.pwrite(ino, random.Int64N(2)*9000, "x")
			m.close(ino)
		}
	case action < 5:
		kind, target := []Kind{Directory, Directory, Symlink, FIFO, CharDevice, Socket}[random.IntN(6)], []byte(data[:1])
		_, _ = m.Make(m.ctx, dir, base, Attr{Kind: kind, Mode: 0o700, Device: random.Uint32N(2)}, target)
	case action == 5:
		m.run(fmt.Sprintf("chmod 7%d0 ./%s", random.IntN(8), old))
	case action == 6:
		check.OK(m.t, m.SetXattr(m.ctx, m.ino(old), "user."+base, []byte(data), XattrAny))
	case old == "":
	case action < 9:
		_ = m.ln(old, fresh)
	case action == 9:
		_ = m.mv(old, fresh, Replace)
	default:
		_ = m.rm(old)
	}
}

func TestRestoringTwiceEqualsRestoringOnce(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(300, 20_000)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { restoreAtRandom(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func restoreAtRandom(t *testing.T, random *rand.Rand) {
	alice, bob := newPair(t)
	work := func() {
		for range random.IntN(30) {
			meddle([]*member{alice, alice, bob}[random.IntN(3)], random)
		}
		converge(alice, bob)
	}
	work()
	then, want := alice.head(), likenesses(alice)
	work()
	before, top, changes := likenesses(alice), "", 0
	if random.IntN(2) == 0 {
		top = slices.Sorted(maps.Keys(want))[random.IntN(len(want))]
	}
	inside := func(name string) bool { return top == "" || name == top || strings.HasPrefix(name, top+"/") }
	how := Restoring{From: StateOf(alice.forest.Fetching(t.Context()), then.Root), Delete: random.IntN(2) == 0, Done: func(changed bool) {
		if changed {
			changes++
		}
	}}
	restore := func() {
		if how.AwaitRoom, changes = nil, 0; random.IntN(2) == 0 {
			how.AwaitRoom = func(context.Context) error { return nil }
		}
		check.OK(t, alice.Restore(t.Context(), top, how))
	}
	restore()
	once, got := alice.head(), likenesses(alice)
	for name, w := range want {
		for other, o := range want {
			if inside(name) && inside(other) {
				check.Equal(t, got[name].text, w.text)
				check.Equal(t, got[name].ino == got[other].ino, w.ino == o.ino)
			}
		}
	}
	for name, g := range got {
		_, had := want[name]
		check.Equal(t, how.Delete && inside(name) && !had, false)
		wasLink := slices.ContainsFunc(slices.Collect(maps.Keys(want)), func(n string) bool { return inside(n) && want[n].ino == want[name].ino })
		if b, ok := before[name]; ok && b.kind != Directory && g.kind != Directory && !wasLink {
			check.Equal(t, g, b)
		}
	}
	restore()
	check.Equal(t, changes, 0)
	check.Equal(t, alice.head(), once)
	meddle(bob, random)
	converge(alice, bob)
}

// blocksOf returns the blocks that a fold reaches, by kind.
func blocksOf(m *member, folded Folded) map[blocks.Ref]blocks.Kind {
	all := map[blocks.Ref]blocks.Kind{}
	r := Reach{Loader: m.forest.Fetching(m.ctx), Visit: func(kind blocks.Kind, ref blocks.Ref) bool {
		all[ref] = kind
		return true
	}}
	check.OK(m.t, r.State(folded.Snapshot.Root))
	check.OK(m.t, r.Holds(folded.Holds))
	return all
}

func TestACopyIsHeldAsItGrowsAndKeepsItsHoles(t *testing.T) {
	t.Parallel()
	alice := newTeam(t, 1, tree.Standard)[0]
	ino, data := alice.open("large"), make([]byte, 3*copyStep)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	alice.pwrite(ino, 1<<40, string(data))
	check.OK(t, alice.Truncate(t.Context(), ino, 1<<50, true))
	alice.close(ino)
	then, want := alice.head(), alice.stat("large")
	alice.run("rm large")
	var held []int
	how := Restoring{From: StateOf(alice.forest.Fetching(t.Context()), then.Root), AwaitRoom: func(ctx context.Context) error {
		kinds := slices.Collect(maps.Values(blocksOf(alice, check.Must(alice.Fold(ctx))(t))))
		held = append(held, len(slices.DeleteFunc(kinds, func(k blocks.Kind) bool { return k != blocks.Data })))
		return nil
	}}
	for range 2 {
		check.OK(t, alice.Restore(t.Context(), "large", how))
		check.Equal(t, held, []int{0, 4, 8, 12})
	}
	got := alice.stat("large")
	check.Equal(t, [2]int64{got.Size, got.Stored}, [2]int64{want.Size, want.Stored})
	check.Equal(t, check.Must(alice.Fold(t.Context()))(t).Holds.Trees, nil)
	read := make([]byte, len(data))
	check.Must(alice.Read(t.Context(), alice.open("large"), 1<<40, read))(t)
	check.Equal(t, read, data)
}
