package volume

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// fill makes empty files, named by their numbers, in a new directory.
func (m *member) fill(name string, files int) {
	check.OK(m.t, m.mkdir(name))
	dir := m.ino(name)
	for n := range files {
		st, err := m.Make(m.ctx, dir, fmt.Sprint(n), Attr{Kind: Regular}, nil)
		check.OK(m.t, err)
		m.Forget(st.Ino, 1)
		check.OK(m.t, m.Compact(m.ctx))
	}
}

// Directories that were filled in turn have their records far apart.
func TestAColdListingTakesFewRoundTrips(t *testing.T) {
	t.Parallel()
	alice := newTeam(t, 1, tree.Standard)[0]
	for dir := range 60 {
		alice.fill(fmt.Sprint(dir), 50)
	}
	alice.head()
	source := &eager{Source: alice.source.Peer()}
	alice.config.Blocks = source
	alice.Volume = check.Must(New(alice.config, alice.disk))(t)
	entries := check.Must(alice.List(alice.ctx, Root, firstCookie-1, true, func(int, int) bool { return true }))(t)
	check.Equal(t, len(slices.DeleteFunc(entries, func(e DirEntry) bool { return !e.Referenced })), 60)
	if source.trips > 10 {
		t.Fatalf("it took %d round trips", source.trips)
	}
}

func TestHugeDirectoriesAreToldByTheirCookies(t *testing.T) {
	for size, want := range map[int]bool{5: false, 100: false, hugeDirectory / 4: false, 2 * hugeDirectory: true} {
		entries := make([]DirEntry, size)
		for n := range entries {
			entries[n].Cookie = cookieOf(fmt.Sprint(n))
		}
		slices.SortFunc(entries, func(a, b DirEntry) int { return cmp.Compare(a.Cookie, b.Cookie) })
		check.Equal(t, huge(entries[:min(size, 100)]), want)
	}
}

func TestAHugeDirectoryListsAttributesOnceTheyAreAskedFor(t *testing.T) {
	t.Parallel()
	alice := newTeam(t, 1, tree.Standard)[0]
	for n, made := 0, 0; made < 40; n++ { // names as dense as among 4 * hugeDirectory
		if name := fmt.Sprint(n); cookieOf(name) < 1<<cookieBits/(4*hugeDirectory/40) {
			alice.put(name, "")
			made++
		}
	}
	list := func(after Cookie) []DirEntry {
		return check.Must(alice.List(alice.ctx, Root, after, true, func(int, int) bool { return true }))(t)
	}
	entries := list(0)[2:]
	check.Equal(t, entries[0].Referenced, false)
	check.Equal(t, list(entries[0].Cookie)[0].Referenced, false)
	for _, e := range entries[:curious] {
		check.Must(alice.Lookup(alice.ctx, Root, e.Name))(t)
	}
	check.Equal(t, list(entries[curious].Cookie)[0].Referenced, true)
	check.Equal(t, list(0)[2].Referenced, false)
}

// Alice and Bob each change a file at once, fold, and merge the other's change.
func BenchmarkOneFileChange(b *testing.B) {
	for _, files := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			team, n := newTeam(b, 2, tree.Standard), 0
			for dir := range files / 1000 {
				team[0].fill(fmt.Sprint(dir), 1000)
			}
			converge(team...)
			written := team[0].source.Written.Load()
			for b.Loop() {
				for _, m := range team {
					n++
					m.put(fmt.Sprintf("%d/%d", n*7%(files/1000), n*13%1000), fmt.Sprint(n))
				}
				converge(team...)
			}
			b.ReportMetric(float64(team[0].source.Written.Load()-written)/float64(b.N), "B/member")
		})
	}
}

// A member who has seen nothing of a directory lists it with attributes.
func BenchmarkList(b *testing.B) {
	for _, files := range []int{20_000, 100_000, 200_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			alice := newTeam(b, 1, tree.Standard)[0]
			alice.fill("d", files)
			alice.head()
			for b.Loop() {
				alice.boot()
				count := 0
				for after, dir := Cookie(0), alice.ino("d"); count < files+2; {
					entries := check.Must(alice.List(alice.ctx, dir, after, true, func(count, _ int) bool { return count <= 200 }))(b)
					after, count = entries[len(entries)-1].Cookie, count+len(entries)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*files), "ns/entry")
		})
	}
}

func BenchmarkCreateAndUnlink(b *testing.B) {
	alice := newTeam(b, 1, tree.Standard)[0]
	alice.fill("d", 10_000)
	dir, n := alice.ino("d"), 0
	b.ReportAllocs()
	for b.Loop() {
		st := check.Must(alice.Create(alice.ctx, dir, fmt.Sprint(n+10_000), Attr{}, true))(b)
		alice.pwrite(st.Ino, 0, "small")
		alice.close(st.Ino)
		alice.Forget(st.Ino, 1)
		check.OK(b, alice.Remove(alice.ctx, dir, fmt.Sprint(n), false))
		check.OK(b, alice.Compact(alice.ctx))
		n++
	}
}
