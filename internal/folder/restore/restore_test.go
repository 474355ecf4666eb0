package restore_test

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
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/restore"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// A likeness is all that a restore brings back of a node, and which node it is.
type likeness struct {
	text string
	ino  inodes.Ino
	kind records.Kind
}

func likenesses(m *foldertest.Member) map[string]likeness {
	all := map[string]likeness{}
	add := func(name string, st inodes.Stat) {
		text := fmt.Sprint(st.Attr, st.Atime, st.Mtime)
		switch st.Kind {
		case records.Regular:
			text += fmt.Sprint(crypto.Sum([]byte(m.Read(st.Ino))))
		case records.Symlink:
			text += string(check.Must(m.Metadata.Readlink(m.Ctx, st.Ino))(m.T))
		default:
		}
		for _, x := range check.Must(m.Metadata.Xattrs(m.Ctx, st.Ino))(m.T) {
			text += fmt.Sprint(x, crypto.Sum(check.Must(m.Metadata.Xattr(m.Ctx, st.Ino, x))(m.T)))
		}
		all[name] = likeness{text, st.Ino, st.Kind}
	}
	add("", m.Stat(""))
	m.Visit(inodes.Root, "", add)
	return all
}

// meddle makes one random change, which may well be refused.
func meddle(m *foldertest.Member, random *rand.Rand) {
	var paths, dirs = []string{""}, []string{""}
	m.Visit(inodes.Root, "", func(name string, st inodes.Stat) {
		if paths = append(paths, name); st.Kind == records.Directory {
			dirs = append(dirs, name)
		}
	})
	old, fresh := paths[random.IntN(len(paths))], path.Join(dirs[random.IntN(len(dirs))], string(rune('a'+random.IntN(4))))
	data := strings.Repeat(fmt.Sprint(random.IntN(3)), []int{1, 3000}[random.IntN(2)])
	dir, base := m.At(fresh)
	switch action := random.IntN(12); {
	case action < 3:
		if st, err := m.Find(fresh); err != nil || st.Kind == records.Regular {
			ino := m.Open(fresh)
			m.Rewrite(ino, data)
			m.Pwrite(ino, random.Int64N(2)*9000, "x")
			m.Release(ino)
		}
	case action < 5:
		kind, target := []records.Kind{records.Directory, records.Directory, records.Symlink, records.FIFO, records.CharDevice, records.Socket}[random.IntN(6)], []byte(data[:1])
		_, _ = m.Metadata.Make(m.Ctx, dir, base, records.Attr{Kind: kind, Mode: 0o700, Device: random.Uint32N(2)}, target)
	case action == 5:
		m.Run(fmt.Sprintf("chmod 7%d0 ./%s", random.IntN(8), old))
	case action == 6:
		check.OK(m.T, m.Metadata.SetXattr(m.Ctx, m.Ino(old), "user."+base, []byte(data), metadata.XattrAny))
	case old == "":
	case action < 9:
		_ = m.Ln(old, fresh)
	case action == 9:
		_ = m.Mv(old, fresh, metadata.Replace)
	default:
		_ = m.Rm(old)
	}
}

func TestRestoringTwiceEqualsRestoringOnce(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(300, 20_000)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { restoreAtRandom(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func restoreAtRandom(t *testing.T, random *rand.Rand) {
	alice, bob := foldertest.NewPair(t)
	work := func() {
		for range random.IntN(30) {
			meddle([]*foldertest.Member{alice, alice, bob}[random.IntN(3)], random)
		}
		foldertest.Converge(alice, bob)
	}
	work()
	then, want := alice.Head(), likenesses(alice)
	work()
	before, top, changes := likenesses(alice), "", 0
	if random.IntN(2) == 0 {
		top = slices.Sorted(maps.Keys(want))[random.IntN(len(want))]
	}
	inside := func(name string) bool { return top == "" || name == top || strings.HasPrefix(name, top+"/") }
	how := restore.Options{From: records.ViewOf(alice.Forest().Fetching(t.Context()), then.Root), Delete: random.IntN(2) == 0, Done: func(changed bool) {
		if changed {
			changes++
		}
	}}
	run := func() {
		if how.AwaitRoom, changes = nil, 0; random.IntN(2) == 0 {
			how.AwaitRoom = func(context.Context) error { return nil }
		}
		check.OK(t, alice.Restore(t.Context(), top, how))
	}
	run()
	once, got := alice.Head(), likenesses(alice)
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
		if b, ok := before[name]; ok && b.kind != records.Directory && g.kind != records.Directory && !wasLink {
			check.Equal(t, g, b)
		}
	}
	run()
	check.Equal(t, changes, 0)
	check.Equal(t, alice.Head(), once)
	meddle(bob, random)
	foldertest.Converge(alice, bob)
}

// blocksOf returns the blocks that a fold reaches, by kind.
func blocksOf(m *foldertest.Member, folded volume.Folded) map[blocks.Ref]blocks.Kind {
	all := map[blocks.Ref]blocks.Kind{}
	r := records.Reach{Loader: m.Forest().Fetching(m.Ctx), Visit: func(kind blocks.Kind, ref blocks.Ref) bool {
		all[ref] = kind
		return true
	}}
	check.OK(m.T, r.State(folded.Snapshot.Root))
	check.OK(m.T, r.Holds(folded.Holds))
	return all
}

func TestACopyIsHeldAsItGrowsAndKeepsItsHoles(t *testing.T) {
	t.Parallel()
	alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
	ino, data := alice.Open("large"), make([]byte, 3*restore.CopyStep)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	alice.Pwrite(ino, 1<<40, string(data))
	check.OK(t, alice.Files.Truncate(t.Context(), ino, 1<<50, true))
	alice.Release(ino)
	then, want := alice.Head(), alice.Stat("large")
	alice.Run("rm large")
	var held []int
	how := restore.Options{From: records.ViewOf(alice.Forest().Fetching(t.Context()), then.Root), AwaitRoom: func(ctx context.Context) error {
		kinds := slices.Collect(maps.Values(blocksOf(alice, check.Must(alice.Fold(ctx))(t))))
		held = append(held, len(slices.DeleteFunc(kinds, func(k blocks.Kind) bool { return k != blocks.Data })))
		return nil
	}}
	for range 2 {
		check.OK(t, alice.Restore(t.Context(), "large", how))
		check.Equal(t, held, []int{0, 4, 8, 12})
	}
	got := alice.Stat("large")
	check.Equal(t, [2]int64{got.Size, got.Stored}, [2]int64{want.Size, want.Stored})
	check.Equal(t, check.Must(alice.Fold(t.Context()))(t).Holds.Trees, nil)
	read := make([]byte, len(data))
	check.Must(alice.Files.Read(t.Context(), alice.Open("large"), 1<<40, read))(t)
	check.Equal(t, read, data)
}

func TestARestoreKeepsWhatAWriterHasHidden(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("put f first")
	how := restore.Options{From: alice.Present(alice.Ctx)}
	alice.Run("put f second")
	bob.Pull(alice)
	writer := alice.Open("f")
	bob.Run("put f B")
	alice.Pull(bob)
	for range 2 {
		check.OK(t, alice.Restore(alice.Ctx, "f", how))
	}
	alice.Release(writer)
	check.Equal(t, alice.Listing(), "f=first f.conflict-bob=B")
}
