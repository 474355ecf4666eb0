package volume_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// In scripts, X and Y are contents of one size that take a block, and L is a name of the greatest length.
var (
	padding       = strings.Repeat("_", content.MaxInline)
	long, shorten = strings.NewReplacer("X", "X"+padding, "Y", "Y"+padding, "L", strings.Repeat("n", records.MaxName)), strings.NewReplacer(padding, "", strings.Repeat("n", records.MaxName), "L")
)

// salted gives equal data different blocks, as sealing does.
type salted struct{ blocks.Source }

var salt atomic.Uint64

func (s salted) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	if kind == blocks.Data {
		plain = binary.AppendUvarint(slices.Clip(plain), salt.Add(1))
	}
	return s.Source.Put(kind, plain)
}

func newTeam(t *testing.T, size int) []*foldertest.Member {
	team := foldertest.NewTeam(t, size, foldertest.TinyNodes)
	for _, m := range team {
		m.Config.Blocks = salted{m.Config.Blocks}
		m.Volume = check.Must(volume.New(m.Config, nil))(t)
	}
	return team
}

func newPair(t *testing.T) (alice, bob *foldertest.Member) {
	team := newTeam(t, 2)
	return team[0], team[1]
}

// duplicates returns the copies whose bytes are their winners'.
func duplicates(m *foldertest.Member) (found []records.Conflict) {
	for _, c := range check.Must(m.Conflicts(m.Ctx))(m.T) {
		if c.Alike && !slices.ContainsFunc(c.Pairs, func(pair [2][]byte) bool {
			return check.Must(m.Compare(m.Ctx, pair, 0, 100))(m.T).Outcome != content.Equal
		}) {
			found = append(found, c.Conflict)
		}
	}
	return found
}

func drop(m *foldertest.Member, copies []records.Conflict) (dropped int) {
	for _, c := range copies {
		if check.Must(m.DropDuplicate(m.Ctx, c))(m.T) {
			dropped++
		}
	}
	return dropped
}

func settle(m *foldertest.Member) int { return drop(m, duplicates(m)) }

// settleAll has all settle at once, until there is nothing left to.
func settleAll(team ...*foldertest.Member) {
	for round, dropped := 0, 1; dropped > 0; round++ {
		if dropped = 0; round == 5 {
			team[0].T.Fatal("the copies keep coming back")
		}
		foldertest.Converge(team...)
		for _, m := range team {
			dropped += settle(m)
			check.OK(m.T, m.Present(m.Ctx).Audit(nil))
		}
	}
}

// Bob's writes are the later ones. Alice merges them and settles, while he goes on, with or without having merged hers.
func TestDuplicates(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		start, alice, bob, meanwhile, want string
		merged                             bool
	}{
		"new files":           {alice: "mkdir d; put d/f.txt X; put e; put s 1", bob: "mkdir d; put d/f.txt X; put e; put s 1", want: "d/ d/f.txt=X e= s=1"},
		"old files":           {start: "put f old; ln f g", alice: "put f X", bob: "put f X", want: "f=X g=X"},
		"saved by rename":     {start: "put f old", alice: "put t X; mv t f", bob: "put f X", want: "f=X"},
		"the longest name":    {alice: "put L X", bob: "put L X", want: "L=X"},
		"other bytes":         {alice: "put f X", bob: "put f Y", want: "f=Y f.conflict-alice=X"},
		"another umask":       {alice: "put f X; chmod 664 f", bob: "put f X", want: "f=X"},
		"another mode":        {alice: "put f X; chmod 755 f", bob: "put f X", want: "f=X f.conflict-alice=X"},
		"the same xattrs":     {alice: "put f X; tag f user.a Y", bob: "put f X; tag f user.a Y; tag f user.b 1", want: "f=X"},
		"another xattr":       {alice: "put f X; tag f user.a 1", bob: "put f X", want: "f=X f.conflict-alice=X"},
		"another xattr value": {alice: "put f X; tag f user.a X", bob: "put f X; tag f user.a Y", want: "f=X f.conflict-alice=X"},
		"the same links":      {alice: "put f X; ln f g", bob: "put f X; ln f g", want: "f=X g=X"},
		"another link":        {alice: "put f X; ln f g", bob: "put f X", want: "f=X f.conflict-alice=X g=X"},

		"a new winner is overwritten":  {alice: "put f X", bob: "put f X", meanwhile: "put f Y", want: "f=Y f.conflict-bob=X"},
		"an old winner is overwritten": {start: "put f old", alice: "put f X", bob: "put f X", meanwhile: "put f Y", want: "f=Y f.conflict-bob=X"},
		"the winner is replaced":       {alice: "put f X", bob: "put f X", meanwhile: "put t Y; mv t f", want: "f=Y f.conflict-bob=X"},
		"the winner is deleted":        {alice: "put f X", bob: "put f X", meanwhile: "rm f", want: "f=X"},
		"the winner is moved":          {alice: "put f X", bob: "put f X", meanwhile: "mv f g", want: "g=X"},
		"the winner loses a link":      {alice: "put f X", bob: "put f X; ln f g", meanwhile: "rm f", want: "f=X g=X"},
		"the copy is chosen":           {alice: "put f X", bob: "put f X", merged: true, meanwhile: "rm f", want: "f=X"},
		"the copy is edited":           {alice: "put f X", bob: "put f X", merged: true, meanwhile: "put f.conflict-alice-20261220-120000 Y", want: "f=X f.conflict-alice=Y"},
	} {
		t.Run(name, func(t *testing.T) {
			alice, bob := newPair(t)
			alice.Run(c.start)
			foldertest.Converge(alice, bob)
			alice.Run(long.Replace(c.alice))
			bob.Run(long.Replace(c.bob))
			if alice.Pull(bob); c.merged {
				bob.Pull(alice)
			}
			settle(alice)
			bob.Run(long.Replace(c.meanwhile))
			settleAll(alice, bob)
			check.Equal(t, shorten.Replace(bob.Listing()), c.want)
		})
	}
}

const alicesCopy = "f.conflict-alice-20261220-120000"

// withDuplicate returns two members who both have f and alicesCopy.
func withDuplicate(t *testing.T) (alice, bob *foldertest.Member) {
	alice, bob = newPair(t)
	alice.Run(long.Replace("put f X"))
	bob.Run(long.Replace("put f X"))
	foldertest.Converge(alice, bob)
	check.Equal(t, len(duplicates(alice)), 1)
	return alice, bob
}

func TestACopyStaysIfAnythingHappensWhileItIsCompared(t *testing.T) {
	t.Parallel()
	run := func(script string) func(*foldertest.Member) {
		return func(m *foldertest.Member) { m.Run(strings.ReplaceAll(long.Replace(script), "@", alicesCopy)) }
	}
	for name, happen := range map[string]func(*foldertest.Member){
		"edited": run("put @ Y"), "linked": run("ln @ g"), "tagged": run("tag @ user.a 1"), "renamed": run("mv @ g"), "made private": run("chmod 600 @"),
		"its winner is edited": run("put f Y"), "its winner is deleted": run("rm f"),
		"opened":                func(m *foldertest.Member) { m.OpenToRead(alicesCopy) },
		"its winner is written": func(m *foldertest.Member) { m.Pwrite(m.Open("f"), 0, "Y") },
	} {
		t.Run(name, func(t *testing.T) {
			alice, _ := withDuplicate(t)
			found := duplicates(alice)
			happen(alice)
			check.Equal(t, drop(alice, found), 0)
		})
	}
}

func TestACopyForAProgramThatWillOverwriteItsWinnerStays(t *testing.T) {
	alice, bob := newPair(t)
	bob.Run("put f B")
	alice.Pull(bob)
	check.OK(t, alice.Metadata.KeepCopy(alice.Ctx, inodes.Root, "f"))
	settleAll(alice, bob)
	alice.Run("put f A")
	check.Equal(t, alice.Listing(), "f=A f.conflict-bob=B")
}

func TestTheWinnerDoesNotOvertakeTheDeletion(t *testing.T) {
	alice, bob := withDuplicate(t)
	settle(alice)
	alice.Run("put large _")
	large := alice.Files.ID(alice.Ino("large"))
	folded := check.Must(alice.FoldUnsaved(alice.Ctx, func([]tree.Entry) []records.ID { return []records.ID{large} }))(t)
	check.OK(t, bob.Merge(bob.Ctx, folded.Snapshot))
	bob.Run("rm f")
	settleAll(alice, bob)
	check.Equal(t, shorten.Replace(bob.Listing()), "f=X large=_")
}

func TestAFileKeepsItsNameWhileItsRivalIsBeingCopiedIn(t *testing.T) {
	for _, first := range []int{0, 1} { // whose directory stays
		team := newTeam(t, 2)
		alice, bob := team[first], team[1-first]
		bob.Run(long.Replace("mkdir d; put d/f X"))
		alice.Run("mkdir d")
		ino := alice.Open("d/f")
		settleAll(alice, bob)
		check.Equal(t, shorten.Replace(bob.Listing()), "d/ d/f=X")
		check.Equal(t, check.Must(alice.Conflicts(alice.Ctx))(t)[0].Early, true)
		alice.Pwrite(ino, 0, long.Replace("X"))
		alice.Release(ino)
		settleAll(alice, bob)
		check.Equal(t, shorten.Replace(bob.Listing()), "d/ d/f=X")
	}
}

// A write must last, unless a member who had heard of that very write destroyed a file with its bytes.
func TestSettlingLosesNothing(t *testing.T) {
	t.Parallel()
	dropped := 0
	for seed := range uint64(check.Scale(100, 20_000)) {
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) { dropped += settleAtRandom(t, rand.New(rand.NewPCG(seed, 0))) }) {
			return
		}
	}
	check.Equal(t, dropped > 50, true)
}

// A copyist is a member, with the numbers of the writes that it may have heard of.
type copyist struct {
	*foldertest.Member
	heard map[int]bool
	open  []inodes.Ino
}

func settleAtRandom(t *testing.T, rng *rand.Rand) (dropped int) {
	team, owed := newTeam(t, 3), map[int]string{}
	var copyists []*copyist
	for _, m := range team {
		m.Run("mkdir d")
		copyists = append(copyists, &copyist{Member: m, heard: map[int]bool{}})
	}
	var heads []records.Snapshot
	var told []map[int]bool
	for step := range 40 {
		m, name := copyists[rng.IntN(3)], []string{"f", "d/f"}[rng.IntN(2)]
		forgive := func(text string) {
			maps.DeleteFunc(owed, func(n int, written string) bool { return m.heard[n] && written == text })
		}
		write := func(ino inodes.Ino) {
			forgive(m.ReadOpen(ino))
			text := long.Replace([]string{"X", "X", "Y"}[rng.IntN(3)])
			if m.Rewrite(ino, text); check.Must(m.Metadata.Stat(m.Ctx, ino))(t).Links > 0 {
				owed[step], m.heard[step] = text, true
			}
			m.Release(ino)
		}
		_, missing := m.Find(name)
		switch n := rng.IntN(16); {
		case n < 3 && len(m.open) > 0:
			write(m.open[0])
			m.open = nil
		case n < 2:
			write(m.Open(name))
		case n < 4 && missing != nil:
			m.open = append(m.open[:0], m.Open(name))
		case n == 4 && missing == nil:
			forgive(m.Read(m.Ino(name)))
			check.OK(t, m.Rm(name))
		case n == 5 && missing == nil:
			_ = m.Mv(name, "f", metadata.NoReplace) // mostly taken
		case n < 9:
			folded := check.Must(m.FoldUnsaved(m.Ctx, func(edits []tree.Entry) []records.ID {
				return []records.ID{records.ChangeAt(edits[rng.IntN(len(edits))].Key).Node}[:rng.IntN(2)]
			}))(t)
			check.OK(t, records.ViewOf(m.Forest().Fetching(m.Ctx), folded.Snapshot.Root).Audit(folded.Snapshot.Clock))
			heads, told = append(heads, folded.Snapshot), append(told, maps.Clone(m.heard))
		case len(heads) > 0:
			k := max(0, len(heads)-1-rng.IntN(3))
			check.OK(t, m.Merge(m.Ctx, heads[k]))
			if maps.Copy(m.heard, told[k]); n > 10 {
				dropped += settle(m.Member)
			}
		}
	}
	for _, m := range copyists {
		check.OK(t, m.Close(m.Ctx))
		m.Boot()
	}
	settleAll(team...)
	for n, text := range owed {
		if !slices.Contains(slices.Collect(maps.Values(team[0].Tree())), text) {
			t.Fatalf("the write of step %d has vanished from %s", n, shorten.Replace(team[0].Listing()))
		}
	}
	return dropped
}
