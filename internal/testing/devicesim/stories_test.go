package devicesim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
)

var (
	firstSeed = flag.Uint64("first", 0, "the first seed to run")
	seedCount = flag.Int("seeds", 0, "how many seeds to run, in place of the usual number")
	tellAll   = flag.Bool("tell", false, "print each story as it goes, and not only those that go wrong")
)

func TestStories(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // little stays alive
	seeds := check.Scale(40, 10_000)
	if *seedCount > 0 {
		seeds = *seedCount
	}
	total := tally{}
	for n := range uint64(seeds) {
		t.Run(fmt.Sprint(*firstSeed+n), func(t *testing.T) { runStory(t, *firstSeed+n, total) })
	}
	t.Log(total)
}

func runStory(t *testing.T, seed uint64, total tally) {
	cryptotest.SetGlobalRandom(t, seed)
	story, dir := &transcript{aloud: *tellAll}, scratchDir(t)
	defer time.AfterFunc(5*time.Minute, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("seed %d hangs; does a goroutine wait for a sync.Mutex whose holder waits for the network?\n%s", seed, story))
	}).Stop()
	synctest.Test(t, func(t *testing.T) {
		newWorld(seed, dir, story, total).play()
		if problem := story.problem(); problem != "" {
			t.Errorf("seed %d: %s\n%s", seed, problem, story)
		}
	})
}

// scratchDir is in memory where it can be, as a story syncs hundreds of times.
func scratchDir(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "devicesim")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// A tally counts what has happened, in all stories together.
type tally map[string]int

func (t tally) String() string {
	var table strings.Builder
	for _, name := range slices.Sorted(maps.Keys(t)) {
		fmt.Fprintf(&table, "\n%8d %s", t[name], name)
	}
	return table.String()
}
