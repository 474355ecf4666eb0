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

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// listing shows a member's files in a line, without the time in conflict names.
func (m *member) listing() string {
	var items []string
	files := m.tree()
	for _, name := range slices.Sorted(maps.Keys(files)) {
		items = append(items, strings.Replace(name+"="+files[name], "=/", "/", 1))
	}
	return strings.ReplaceAll(strings.Join(items, " "), "-20261220-120000", "")
}

// Bob's changes are the later ones.
var repairs = []struct{ name, start, alice, bob, want string }{
	{"a rename and an edit", "put f old", "mv f g", "put f new", "g=new"},
	{"two places", "put f x; mkdir d", "mv f d/a", "mv f b", "b=x d/"},
	{"an edit beats a delete", "mkdir d; put d/f old; put d/g old", "put d/f new", "rm d/f; rm d/g; rm d", "d/ d/f=new"},
	{"a rename beats a delete", "put f x", "mv f g", "rm f", "g=x"},
	{"a mode beats a delete", "put f x", "chmod 600 f", "rm f", "f=x"},
	{"an xattr beats a delete", "put f x", "tag f user.a 1", "rm f", "f=x"},
	{"a child beats a delete", "mkdir d; mkdir d/e", "put d/e/f x", "rm d/e; rm d", "d/ d/e/ d/e/f=x"},
	{"times restore nothing", "mkdir d; put d/f x", "rm d/f; touch d", "rm d/f; rm d", ""},
	{"each removes one link", "put f x; ln f g", "rm f", "rm g", ""},
	{"each removes one link, after an edit", "put f x; ln f g", "put f new; rm f", "rm g", "g=new"},
	{"the same link twice", "put f x", "ln f g", "ln f g", "f=x g=x"},
	{"a cycle", "mkdir a; mkdir b; put b/f x", "mv a b/a", "mv b a/b", "b/ b/a/ b/f=x"},
	{"two contents", "put r.odt old", "put r.odt A", "put r.odt B", "r.conflict-alice.odt=A r.odt=B"},
	{"two equal contents", "put f old", "put f new", "put f new", "f=new"},
	{"two contents of a file with two links", "put f old; ln f g", "put f A", "put g B", "f=B f.conflict-alice=A g=B"},
	{"two files", "", "put .rc A", "put .rc B", ".rc=B .rc.conflict-alice=A"},
	{"two directories", "", "mkdir d; mkdir d/e; put d/e/a A", "mkdir d; mkdir d/e; put d/e/b B", "d/ d/e/ d/e/a=A d/e/b=B"},
	{"a file and a directory", "", "mkdir n", "put n B", "n/ n.conflict-bob=B"},
	{"an edit and a replacement", "put f old", "put t A; mv t f", "put f B", "f=A f.conflict-bob=B"},
	{"each renames over the other", "put a A; put b B", "mv a b", "mv b a", "a=B b=A"},
	{"fifty edits", "put f old", strings.Repeat("put f a; put f A;", 25), strings.Repeat("put f b; put f B;", 25), "f=B f.conflict-alice=A"},
}

// Every way in which two members can meet must give the same folder.
var meetings = map[string]func(alice, bob *member){
	"at once":                 func(_, _ *member) {},
	"in alice's open batch":   func(alice, bob *member) { alice.pull(bob) },
	"in bob's open batch":     func(alice, bob *member) { bob.pull(alice) },
	"after alice's last fold": func(alice, bob *member) { alice.head(); alice.pull(bob) },
}

func TestRepairs(t *testing.T) {
	t.Parallel()
	for _, r := range repairs {
		for how, meet := range meetings {
			t.Run(r.name+" "+how, func(t *testing.T) {
				alice, bob := newPair(t)
				alice.run(r.start)
				converge(alice, bob)
				alice.run(r.alice)
				bob.run(r.bob)
				meet(alice, bob)
				converge(alice, bob)
				for _, m := range []*member{alice, bob} {
					check.Equal(t, m.listing(), r.want)
					check.OK(t, sound(m.snapshot(m.ctx), m.head().Clock))
					conflicts := check.Must(m.Conflicts(m.ctx))(t)
					check.Equal(t, len(conflicts), strings.Count(r.want, ".conflict-"))
					check.Equal(t, fmt.Sprint(m.events), fmt.Sprint(conflicts))
				}
			})
		}
	}
}

func TestMergedDirectoriesKeepTheirXattrs(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("mkdir d; tag d user.a 1")
	bob.run("mkdir d; tag d user.b 2")
	converge(alice, bob)
	check.Equal(t, check.Must(bob.Xattrs(bob.ctx, bob.ino("d")))(t), []string{"user.a", "user.b"})
}

func TestASlowClockStillOverwritesWhatItSaw(t *testing.T) {
	alice, bob := newPair(t)
	bob.skew = -30 * 365 * 24 * time.Hour
	alice.run("put f A; chmod 600 f")
	converge(alice, bob)
	bob.run("put f B; chmod 640 f; mv f g")
	converge(alice, bob)
	check.Equal(t, alice.listing(), "g=B")
	check.Equal(t, alice.stat("g").Mode, 0o640)
}

// Alice holds f open for writing while Bob's change is merged.
func TestOpenFilesAcrossAMerge(t *testing.T) {
	for name, c := range map[string]struct{ bob, write, alice, want string }{
		"she writes":                {"put d/f BBBB", "A", "", "d/ d/f=Ald d/f.conflict-bob=BBBB"},
		"she only closes":           {"put d/f B", "", "", "d/ d/f=B"},
		"she writes what is gone":   {"rm d/f; rm d", "A", "", "d/ d/f=Ald"},
		"she closes what is gone":   {"rm d/f; rm d", "", "", ""},
		"she writes what has moved": {"mv d/f g", "A", "", "d/ g=Ald"},
		"she replaces it":           {"put d/f B", "", "put t A; mv t d/f", "d/ d/f=A d/f.conflict-bob=B"},
		"she unlinks it":            {"put d/f B", "", "rm d/f", "d/ d/f.conflict-bob=B"},
	} {
		t.Run(name, func(t *testing.T) {
			alice, bob := newPair(t)
			alice.run("mkdir d; put d/f old")
			converge(alice, bob)
			ino := alice.open("d/f")
			bob.run(c.bob)
			alice.pull(bob)
			check.Equal(t, alice.readOpen(ino), "old")
			alice.pwrite(ino, 0, c.write)
			alice.run(c.alice)
			alice.close(ino)
			converge(alice, bob)
			check.Equal(t, bob.listing(), c.want)
			check.Equal(t, len(alice.events), strings.Count(c.want, ".conflict-"))
		})
	}
}

func TestOthersSeeNoHalfWrittenFile(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("put f old")
	rewritten, created := alice.open("f"), alice.open("g")
	alice.rewrite(rewritten, "")
	alice.pwrite(created, 0, "half")
	check.OK(t, alice.Tend(alice.ctx))
	bob.pull(alice)
	check.Equal(t, bob.listing(), "f=old")

	alice.skew += quietTime
	check.OK(t, alice.Tend(alice.ctx))
	bob.pull(alice)
	check.Equal(t, bob.listing(), "f=old g=half")
}

func TestFilesThatNeverGoQuiet(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("put log -; put rewritten old")
	log, rewritten, created := alice.open("log"), alice.open("rewritten"), alice.open("created")
	alice.rewrite(rewritten, "")
	for range 3 {
		alice.skew += busyTime / 2
		for _, ino := range []Ino{log, rewritten, created} {
			alice.pwrite(ino, AtEnd, "x")
		}
		check.OK(t, errors.Join(alice.Tend(alice.ctx), alice.Save()))
	}
	bob.pull(alice)
	check.Equal(t, bob.listing(), "log=-xxx rewritten=old")
	alice.boot()
	check.Equal(t, alice.listing(), "created=xxx log=-xxx rewritten=old")
}

func TestAMergeThatCannotReadChangesNothing(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("put f A")
	bob.run("put g B")
	before := bob.head()
	bob.source.Offline.Store(true)
	check.Equal(t, fault.Is(bob.Merge(bob.ctx, alice.head()), fault.Offline), true)
	check.Equal(t, bob.head(), before)
	bob.source.Offline.Store(false)
	bob.pull(alice)
	check.Equal(t, bob.listing(), "f=A g=B")
}

func TestADirectoryThatComesBackIsANewGeneration(t *testing.T) {
	alice, bob := newPair(t)
	alice.run("mkdir d")
	bob.pull(alice)
	before := alice.stat("d")
	alice.run("rm d")
	_, err := alice.Lookup(alice.ctx, before.Ino, "f")
	check.Is(t, err, syscall.ENOENT)
	bob.run("put d/f x")
	alice.pull(bob)
	check.Equal(t, alice.ino("d"), before.Ino)
	check.Equal(t, alice.stat("d").Generation, before.Generation+1)
}

func TestConflictNamesFit(t *testing.T) {
	const label = ".conflict-bob-20261220-120000"
	check.Equal(t, labelled("a.tar.gz", label, Regular), "a.tar"+label+".gz")
	check.Equal(t, labelled("v1.2", label, Directory), "v1.2"+label)
	check.Equal(t, labelled(strings.Repeat("€", 83)+".txt", label, Regular), strings.Repeat("€", 74)+label+".txt")
	check.Equal(t, len(labelled(strings.Repeat("x", MaxName), label, Regular)), MaxName)
}

// Two members each shuffle a few directories, which ties cycles into each other.
func TestTangledCycles(t *testing.T) {
	t.Parallel()
	inRoot := 0
	for seed := range uint64(check.Scale(30, 10_000)) {
		rng := rand.New(rand.NewPCG(seed, 2))
		alice, bob := newPair(t)
		alice.run("mkdir 0; mkdir 1; mkdir 2; mkdir 3; mkdir 4; mkdir 5")
		bob.pull(alice)
		for range 60 {
			m := []*member{alice, bob}[rng.IntN(2)]
			dirs := slices.Sorted(maps.Keys(m.tree()))
			from := dirs[rng.IntN(len(dirs))]
			if err := m.mv(from, dirs[rng.IntN(len(dirs))]+"/"+path.Base(from), NoReplace); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.EEXIST) {
				check.OK(t, err)
			}
		}
		converge(alice, bob)
		check.OK(t, sound(bob.snapshot(bob.ctx), bob.head().Clock))
		check.Equal(t, len(bob.tree()), 6)
		inRoot += len(bob.events)
	}
	t.Logf("%d directories went to the root", inRoot)
}
