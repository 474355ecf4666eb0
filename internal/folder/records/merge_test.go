package records_test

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

	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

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
var meetings = map[string]func(alice, bob *foldertest.Member){
	"at once":                 func(_, _ *foldertest.Member) {},
	"in alice's open batch":   func(alice, bob *foldertest.Member) { alice.Pull(bob) },
	"in bob's open batch":     func(alice, bob *foldertest.Member) { bob.Pull(alice) },
	"after alice's last fold": func(alice, bob *foldertest.Member) { alice.Head(); alice.Pull(bob) },
}

func TestRepairs(t *testing.T) {
	t.Parallel()
	for _, r := range repairs {
		for how, meet := range meetings {
			t.Run(r.name+" "+how, func(t *testing.T) {
				alice, bob := foldertest.NewPair(t)
				alice.Run(r.start)
				foldertest.Converge(alice, bob)
				alice.Run(r.alice)
				bob.Run(r.bob)
				meet(alice, bob)
				foldertest.Converge(alice, bob)
				for _, m := range []*foldertest.Member{alice, bob} {
					check.Equal(t, m.Listing(), r.want)
					check.OK(t, m.Present(m.Ctx).Audit(m.Head().Clock))
					var conflicts []string
					for _, c := range check.Must(m.Conflicts(m.Ctx))(t) {
						conflicts = append(conflicts, c.Paths...)
					}
					slices.Sort(conflicts)
					check.Equal(t, len(conflicts), strings.Count(r.want, ".conflict-"))
					check.Equal(t, fmt.Sprint(m.Events), fmt.Sprint(conflicts))
				}
			})
		}
	}
}

func TestMergedDirectoriesKeepTheirXattrs(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("mkdir d; tag d user.a 1")
	bob.Run("mkdir d; tag d user.b 2")
	foldertest.Converge(alice, bob)
	check.Equal(t, check.Must(bob.Metadata.Xattrs(bob.Ctx, bob.Ino("d")))(t), []string{"user.a", "user.b"})
}

func TestASlowClockStillOverwritesWhatItSaw(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	bob.Skew = -30 * 365 * 24 * time.Hour
	alice.Run("put f A; chmod 600 f")
	foldertest.Converge(alice, bob)
	bob.Run("put f B; chmod 640 f; mv f g")
	foldertest.Converge(alice, bob)
	check.Equal(t, alice.Listing(), "g=B")
	check.Equal(t, alice.Stat("g").Mode, 0o640)
}

// Two members each shuffle a few directories, which ties cycles into each other.
func TestTangledCycles(t *testing.T) {
	t.Parallel()
	inRoot := 0
	for seed := range uint64(check.Scale(30, 10_000)) {
		rng := rand.New(rand.NewPCG(seed, 2))
		alice, bob := foldertest.NewPair(t)
		alice.Run("mkdir 0; mkdir 1; mkdir 2; mkdir 3; mkdir 4; mkdir 5")
		bob.Pull(alice)
		for range 60 {
			m := []*foldertest.Member{alice, bob}[rng.IntN(2)]
			dirs := slices.Sorted(maps.Keys(m.Tree()))
			from := dirs[rng.IntN(len(dirs))]
			if err := m.Mv(from, dirs[rng.IntN(len(dirs))]+"/"+path.Base(from), metadata.NoReplace); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, syscall.EEXIST) {
				check.OK(t, err)
			}
		}
		foldertest.Converge(alice, bob)
		check.OK(t, bob.Present(bob.Ctx).Audit(bob.Head().Clock))
		check.Equal(t, len(bob.Tree()), 6)
		inRoot += len(bob.Events)
	}
	t.Logf("%d directories went to the root", inRoot)
}
