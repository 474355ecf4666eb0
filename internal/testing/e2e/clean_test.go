package e2e

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func atMost(t *testing.T, what string, size, limit int64) {
	t.Helper()
	if size > limit {
		t.Fatalf("%s takes %d bytes, more than %d", what, size, limit)
	}
}

func TestCleaningGivesSpaceBack(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	away := alice.Invite("away")
	for n := range 10 {
		alice.Put(fmt.Sprint(n), rig.Random(2<<20))
	}
	alice.Sync()
	bob.Sync()
	away.Sync()
	check.Equal(t, len(bob.Files()), 10)
	alice.Shell("rm [1-9]")
	alice.Run("gc", rig.Volume).OK()
	alice.Run("gc", rig.Volume, "--keep", "0s").Exits(0, "for the sake of away")
	atMost(t, "what away may need", 20<<20, rig.Size(server.Data))

	away.Sync()
	said := alice.Run("gc", rig.Volume, "--keep", "0s").Exits(0).Err
	check.Equal(t, strings.Contains(said, "sake"), false)
	bob.Sync()
	for _, dir := range []string{server.Data, alice.Home, bob.Home} {
		atMost(t, dir, rig.Size(dir), 6<<20)
	}
	check.Equal(t, away.Mount().Files(), alice.Files())
}

func testCleaning(t *testing.T, store rig.Store) {
	_, alice, bob := rig.Pair(t, store, "--cache-size", "1MiB")
	held := rig.Random(3 << 20)
	alice.Put("held", held)
	alice.Put("dropped", rig.Random(3<<20))
	alice.Put("kept", rig.Random(1<<20))
	rig.Converge(alice, bob)
	open := check.Must(os.Open(bob.Path("held")))(t)
	defer open.Close()
	alice.Shell("rm held dropped")
	var freed struct {
		Bytes int64 `json:"freed_bytes"`
	}
	rig.Converge(alice, bob)
	check.OK(t, json.Unmarshal([]byte(alice.Run("gc", rig.Volume, "--keep", "0s", "--json").OK()), &freed))
	atMost(t, "the dropped file", 3<<20, freed.Bytes)
	check.Equal(t, rig.Brief(string(check.Must(io.ReadAll(open))(t))), rig.Brief(held))
	bob.Run("verify", rig.Volume).OK()
}

// A writer is a member of the random test, with what it holds open.
type writer struct {
	*rig.Member
	away bool
	open map[*os.File]string // what each must read as
}

func (w *writer) closeAll(t *testing.T) {
	t.Helper()
	for f, want := range w.open {
		check.Equal(t, rig.Brief(string(check.Must(io.ReadAll(io.NewSectionReader(f, 0, 1<<30)))(t))), rig.Brief(want))
		check.OK(t, f.Close())
	}
	clear(w.open)
}

// Each file is written once, under a name that has its hash, so any member can check whatever it can name.
func nameFor(content string) string {
	return strings.NewReplacer(" ", "", ",", "").Replace(rig.Brief(content))
}

func TestCleaningBesideEverythingElse(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(1, 12)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { cleanAtRandom(t, rand.New(rand.NewPCG(seed, 0)), check.Scale(40, 200)) })
	}
}

func cleanAtRandom(t *testing.T, random *rand.Rand, steps int) {
	flags := []string{"--cache-size", "1MiB"} // so that reads need the server
	_, alice, bob := rig.Pair(t, rig.Local, flags...)
	var team []*writer
	for _, m := range []*rig.Member{alice, bob, alice.Invite("carol").Mount(flags...)} {
		team = append(team, &writer{Member: m, open: map[*os.File]string{}})
	}
	var cleanings []*rig.Process
	for range steps {
		w, content := team[random.IntN(len(team))], rig.Random(100+random.IntN(700_000))
		if action := random.IntN(12); action < 3 {
			cleaning := rig.Start(t, "", "faustfs", "--home", w.Home, "gc", rig.Volume, "--keep", "0s")
			if cleanings = append(cleanings, cleaning); action == 0 {
				time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
				cleaning.Kill()
			}
		} else if action == 3 {
			w.closeAll(t)
			w.Unmount()
			if w.away = !w.away && w != team[0]; w.away {
				w.Mount(append(flags, "--server", rig.Host()+":1")...)
			} else {
				w.Mount(flags...)
			}
		} else {
			w.act(t, random, action, content)
		}
	}
	for _, cleaning := range cleanings {
		cleaning.Wait()
	}
	for _, w := range team {
		w.closeAll(t)
		w.Unmount()
		w.Mount(flags...)
	}
	rig.Converge(team[0].Member, team[1].Member, team[2].Member)
	alice.Run("gc", rig.Volume, "--keep", "0s").OK()
	for _, w := range append(team, &writer{Member: alice.Invite("dave").Mount()}) {
		for name := range w.Files() {
			check.Equal(t, nameFor(w.Get(name)), name)
		}
		check.Equal(t, w.Events(events.Damaged), nil)
		neverFailed(t, w.Member)
	}
}

func (w *writer) act(t *testing.T, random *rand.Rand, action int, content string) {
	t.Helper()
	if w.away { // it has little room, and cannot fetch
		if content = content[:min(len(content), 5000)]; action < 8 {
			w.Put(nameFor(content), content)
		}
		return
	}
	names := check.Must(os.ReadDir(w.Dir))(t)
	if action < 7 || len(names) == 0 {
		f := check.Must(os.Create(w.Path(nameFor(content))))(t)
		check.Must(f.WriteString(content))(t)
		if w.open[f] = content; action > 4 {
			w.closeAll(t)
		}
		return
	}
	name := names[random.IntN(len(names))].Name()
	if action < 10 {
		_ = os.Remove(w.Path(name)) // another member may have been quicker
	} else if f, err := os.Open(w.Path(name)); err == nil {
		content := string(check.Must(io.ReadAll(f))(t))
		check.Equal(t, nameFor(content), name)
		w.open[f] = content
	}
}

// flip damages the last of the large blocks in the largest segment below dir. Uploads
// overtake each other, so a fixed place in the segment may belong to any file.
func flip(t *testing.T, dir string) {
	t.Helper()
	path := rig.Shell(t, dir, "find . -name '*.seg' -printf '%s %p\n' | sort -n | tail -n1 | cut -d' ' -f2")
	f := check.Must(os.OpenFile(filepath.Join(dir, path), os.O_RDWR, 0))(t)
	defer f.Close()
	const magic, header = "\xfaBLK", 60
	segment := check.Must(io.ReadAll(f))(t)
	largest, middle := 0, -1
	for at := bytes.Index(segment, []byte(magic)); at+header <= len(segment) && bytes.HasPrefix(segment[at:], []byte(magic)); {
		size := int(binary.BigEndian.Uint32(segment[at+len(magic):]))
		if largest = max(largest, size); size > largest/4 {
			middle = at + header + size/2
		}
		at += header + size
	}
	check.Must(f.WriteAt([]byte("flipped!"), int64(middle)))(t)
}

func TestDamageIsNamedAndRepaired(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	large := rig.Random(4 << 20)
	alice.Put("dir/large", large)
	alice.Put("sound", rig.Random(50_000))
	rig.Converge(alice, bob)
	flip(t, server.Data)

	_, err := os.ReadFile(bob.Path("dir/large"))
	check.Is(t, err, syscall.EIO)
	bob.AwaitEvent(events.Damaged, "dir/large")
	check.Equal(t, bob.Get("sound"), alice.Get("sound"))
	check.Equal(t, alice.Run("verify", rig.Volume).Exits(5).Out, "dir/large\n")
	bob.Run("verify", rig.Volume, "--repair").Exits(5, "no good copy")
	alice.Run("verify", rig.Volume, "--repair").Exits(0, "Repaired: 1")
	check.Equal(t, rig.Brief(bob.Get("dir/large")), rig.Brief(large))
	bob.Run("verify", rig.Volume).OK()

	for _, m := range []*rig.Member{alice, bob} { // a damaged cache is nobody's fault
		m.Unmount()
		flip(t, m.Home)
		alerts := len(m.Events(events.Damaged))
		check.Equal(t, rig.Brief(m.Mount().Get("dir/large")), rig.Brief(large))
		check.Equal(t, len(m.Events(events.Damaged)), alerts)
	}
	neverFailed(t, alice, bob)
}

// smallFiles makes 150 files that lie in the tree itself.
const smallFiles = "head -c 135000 /dev/urandom | split -b 900"

func TestDamagedStructureStopsCleaning(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount()
	server.Stop()
	alice.Shell(smallFiles)
	server.Start()
	alice.Sync()
	flip(t, server.Data)
	named := strings.Fields(alice.Run("verify", rig.Volume).Exits(5).Out)
	atMost(t, "one node's files", int64(len(named)), 149)
	atMost(t, "one file", 1, int64(len(named)))
	bob := alice.Invite("bob")
	bob.Run("gc", rig.Volume, "--keep", "0s").Exits(5, "nothing is freed")
	alice.Run("verify", rig.Volume, "--repair").OK()
	bob.Run("gc", rig.Volume, "--keep", "0s").OK()
	check.Equal(t, bob.Mount().Files(), alice.Files())
}

func TestRemovingAMemberGivesUpItsDamagedHead(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount()
	bob := alice.Invite("bob").Mount("--server", rig.Host()+":1")
	publishEach(alice, "kept")
	alice.Unmount()
	bob.Shell(smallFiles)
	bob.Unmount()
	bob.Sync()
	rig.Shell(t, server.Data, "f=$(ls -S $(find . -name '*.seg') | head -n1); dd if=/dev/zero of=$f bs=1K seek=20 count=$(($(stat -c %s $f) / 1024 - 20)) conv=notrunc status=none")
	alice.Run("gc", rig.Volume).Exits(5, "bob")
	alice.Run("remove", rig.Volume, "bob").OK()
	alice.Sync()
	alice.Run("gc", rig.Volume, "--keep", "0s").OK()
	check.Equal(t, alice.Mount().Get("kept"), "kept")
}
