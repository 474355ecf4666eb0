package recovery

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/history/historytest"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestBatchesAreInDoubtFromWhereTwoChainsPart(t *testing.T) {
	team, source := protocoltest.NewTeam(t, "alice", "bob"), blockstest.New()
	writes := func(a *historytest.Author, word string) history.Latest {
		a.Write("file", word)
		return a.Publish(time.Now())
	}
	bob, twin := historytest.NewAuthor(t, team.State(1), source), historytest.NewAuthor(t, team.State(1), source)
	first := writes(bob, "first")
	writes(twin, "first")
	twin.State.Own = first // as from a backup
	second, third, twins := writes(bob, "second"), writes(bob, "third"), writes(twin, "other")
	lost := history.Latest{Head: third.Head, Ref: blocks.Ref{Name: blocks.Name{1}}}

	// alice has merged bob's second head, and has a batch that she has not published.
	alice, his := team.State(0), bob.State.Actor
	clock, ours := records.Clock{alice.Actor: 1, his: 2}, knownHeads{bob.State.Self.Key: second}
	for name, c := range map[string]struct {
		theirs    history.Latest
		shared    records.Clock
		published records.Batch
	}{
		"no head":           {history.Latest{}, records.Clock{alice.Actor: 0}, 0},
		"an earlier one":    {first, records.Clock{alice.Actor: 0}, 1},
		"the same":          {second, records.Clock{alice.Actor: 0}, 2},
		"a later one":       {third, records.Clock{alice.Actor: 0}, 3},
		"one that is lost":  {lost, records.Clock{alice.Actor: 0}, 3},
		"one of bob's twin": {twins, records.Clock{alice.Actor: 0, his: 1}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			founder := generation.Note{Heads: map[ustor.Slot]blocks.Ref{1: c.theirs.Ref}}
			check.Equal(t, check.Must(ours.shared(t.Context(), bob.Chains, alice.People, clock, team.Roster, founder))(t), c.shared)
			check.Equal(t, ours.published(t.Context(), bob.Chains, alice.People, clock, exchange.Latest{1: c.theirs}), records.Clock{his: c.published})
		})
	}
}
