package sim

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

var (
	firstSeed = flag.Uint64("first", 0, "the first seed to run")
	seedCount = flag.Int("seeds", 0, "how many seeds to run, in place of the usual number")
)

// runSeeds returns what happened in all runs together. The test fails unless
// each of the expected things did, as then it would show nothing.
func runSeeds(t *testing.T, config Config, quick, long int, expected ...string) Counts {
	t.Helper()
	n := check.Scale(quick, long)
	if *seedCount > 0 {
		n = *seedCount
	}
	total := Counts{}
	for seed := range uint64(n) {
		config.Seed = *firstSeed + seed
		total.Add(check.Must(Run(config))(t))
	}
	var table strings.Builder
	for _, name := range slices.Sorted(maps.Keys(total)) {
		fmt.Fprintf(&table, "\n%8d %s", total[name], name)
	}
	t.Log(table.String())
	for _, name := range expected {
		if total[name] == 0 && n >= quick {
			t.Errorf("there were no %s", name)
		}
	}
	return total
}

func TestHonestServer(t *testing.T) {
	counts := runSeeds(t, Config{Mode: Honest}, 15, 2000, "crashes of members", "crashes of the server", "operations run alone", "joins", "removals")
	check.Equal(t, counts["runs in which all became stable"], counts["runs"])
}

// The liar's Algorithm 2 and its messages share no code with ustor's.
func TestTwinOfTheServer(t *testing.T) {
	counts := runSeeds(t, Config{Mode: Twin}, 5, 500, "operations")
	check.Equal(t, counts["runs in which all became stable"], counts["runs"])
}

func TestCopiedDevicesAccuseNobody(t *testing.T) {
	runSeeds(t, Config{Mode: Copied}, 10, 1000, "restored devices", "cloned devices", "stale devices")
}

func TestLyingServer(t *testing.T) {
	expected := []string{"runs with a fork", "runs with forks that joined", "runs failed by the last probes alone", "runs in which all became stable"}
	if check.Scale(0, 1) == 1 {
		for _, kind := range lies {
			expected = append(expected, "lie: "+string(kind))
		}
	}
	runSeeds(t, Config{Mode: Lying}, 60, 10_000, expected...)
}

func TestPaddedRepliesKeepNoProofFromTravelling(t *testing.T) {
	runSeeds(t, Config{Mode: Lying, Padding: true}, 30, 300, "lie: "+string(pad), "runs in which all failed")
}

// Up to its crash a run is the same as the one without, so this reaches each
// crash point of that run in turn. The quick run takes every eleventh.
func TestCrashAtEveryStep(t *testing.T) {
	total := Counts{}
	for seed := range uint64(check.Scale(1, 5)) {
		points := check.Must(Run(Config{Seed: seed, CrashAt: never}))(t)["crash points"]
		for at := 1; at <= points; at += check.Scale(11, 1) {
			counts := check.Must(Run(Config{Seed: seed, CrashAt: at}))(t)
			check.Equal(t, counts["crashes of members"]+counts["crashes of the server"], 1)
			total.Add(counts)
		}
	}
	t.Log(total["crashes of members"], "crashes of members,", total["crashes of the server"], "of the server")
}

func TestASeedGivesOneSchedule(t *testing.T) {
	config := Config{Seed: 3, Mode: Lying}
	check.Equal(t, check.Must(Run(config))(t), check.Must(Run(config))(t))
}
