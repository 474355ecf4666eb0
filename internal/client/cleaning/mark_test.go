package cleaning

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/history/historytest"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// A damaged source lacks some blocks.
type damaged struct {
	blocks.Source
	lacks blocks.Set
}

func (d damaged) Cached(kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	return d.Get(context.Background(), kind, ref)
}

func (d damaged) Get(ctx context.Context, kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if d.lacks.Has(ref.Name) {
		return nil, fault.New(fault.Damaged, "block %s is missing", ref.Name)
	}
	return d.Source.Get(ctx, kind, ref)
}

// In a story, alice has written a file three, two and one hours ago. bob has published nothing yet.
type story struct {
	t          *testing.T
	now        time.Time
	alice, bob *historytest.Author
	heads      []history.Latest // alice's
	versions   []blocks.Name    // of the file
	lost       blocks.Set
}

func newStory(t *testing.T) *story {
	team, source := protocoltest.NewTeam(t, "alice", "bob"), blockstest.New()
	s := &story{t: t, now: time.Now(), lost: blocks.Set{}}
	s.alice, s.bob = historytest.NewAuthor(t, team.State(0), source), historytest.NewAuthor(t, team.State(1), source)
	for n, word := range []string{"first", "second", "third"} {
		s.alice.Write("file", word)
		s.heads = append(s.heads, s.alice.Publish(s.now.Add(time.Duration(n-3)*time.Hour)))
		s.versions = append(s.versions, s.alice.Data("file"))
	}
	return s
}

// bobMerges has bob publish that he has one of alice's heads.
func (s *story) bobMerges(n int) {
	check.OK(s.t, s.bob.Merge(s.t.Context(), s.heads[n].Snapshot))
	s.bob.Publish(s.now)
}

// mark is alice's cleaning up to the sweep, with all blocks settled.
func (s *story) mark(keep time.Duration) (m *marking, holders []ustor.Slot, err error) {
	ctx, source := s.t.Context(), damaged{s.alice.Chains.Source, s.lost}
	v := survey{chains: history.Chains{Source: source, Forest: tree.NewForest(source, s.alice.State.TreeKey(), tree.Standard)}, registers: exchange.Latest{}}
	m = newMarking(v.chains)
	for _, a := range []*historytest.Author{s.alice, s.bob} {
		self := a.State.Self
		line := history.Line{Member: self, Name: a.State.Names[self.Slot], Latest: a.State.Own}
		v.past = append(v.past, check.Must(v.chains.List(ctx, line, s.now, nil))(s.t))
		v.active, v.registers[self.Slot], m.settled[self.Slot] = append(v.active, self.Slot), a.State.Own, 0
	}
	cuts, holders, err := v.cuts(ctx, s.now, keep)
	check.OK(s.t, err)
	err = m.markAll(ctx, v, cuts)
	return m, slices.Compact(append(holders, m.holders...)), err
}

// cleaning returns which versions of the file a cleaning frees, and who holds it up.
func (s *story) cleaning(keep time.Duration) (freed []bool, holders []ustor.Slot) {
	m, holders, err := s.mark(keep)
	check.OK(s.t, err)
	for _, name := range s.versions {
		freed = append(freed, m.frees(blocks.Listing{Name: name}))
	}
	return freed, holders
}

func TestACleaningFreesWhatNeitherHistoryNorAMemberNeeds(t *testing.T) {
	for name, c := range map[string]struct {
		merged  int
		keep    time.Duration
		freed   []bool
		holders []ustor.Slot
	}{
		"no history":             {2, 0, []bool{true, true, false}, nil},
		"some history":           {2, 90 * time.Minute, []bool{true, false, false}, nil},
		"all history":            {2, 24 * time.Hour, []bool{false, false, false}, nil},
		"a member is behind":     {1, 0, []bool{true, false, false}, []ustor.Slot{1}},
		"a member is far behind": {0, 0, []bool{false, false, false}, []ustor.Slot{1}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			s.bobMerges(c.merged)
			freed, holders := s.cleaning(c.keep)
			check.Equal(t, freed, c.freed)
			check.Equal(t, holders, c.holders)
		})
	}
}

func TestWhatAMemberHoldsIsSparedAndTheMemberNamed(t *testing.T) {
	s := newStory(t)
	s.bob.Hold(s.heads[0].Snapshot.Root)
	s.bobMerges(2)
	freed, holders := s.cleaning(0)
	check.Equal(t, freed, []bool{false, true, false})
	check.Equal(t, holders, []ustor.Slot{1})
}

func TestDamageInALatestHeadStopsACleaning(t *testing.T) {
	s := newStory(t)
	s.bobMerges(2)
	s.lost.Add(s.heads[2].Snapshot.Root.Block.Name)
	_, _, err := s.mark(0)
	check.Fails(t, err, "nothing is freed", "as alice has it")
}

func TestDamageInAHeadThatAMemberMayYetMergeSparesAllOfItsAuthor(t *testing.T) {
	s := newStory(t)
	s.bobMerges(0)
	s.lost.Add(s.heads[1].Snapshot.Root.Block.Name)
	freed, holders := s.cleaning(0)
	check.Equal(t, freed, []bool{false, false, false})
	check.Equal(t, holders, []ustor.Slot{1, 0})
}

func TestOnlyWhatItsUploaderHasSettledIsFreed(t *testing.T) {
	m := newMarking(history.Chains{})
	m.marked.Add(blocks.Name{1})
	m.settled[1], m.unsettled[1] = 100, 0
	const copiedFor1 = 1<<62 | 1<<52 // as a move to another server notes the origin
	for _, c := range []struct {
		blocks.Listing
		freed   bool
		holders []ustor.Slot
	}{
		{blocks.Listing{Origin: blocks.Origin{Member: 1, Position: 100}}, true, nil},
		{blocks.Listing{Origin: blocks.Origin{Member: 1, Position: 100}, Name: blocks.Name{1}}, false, nil},
		{blocks.Listing{Origin: blocks.Origin{Member: 2}, Size: 2 * negligible}, false, nil},
		{blocks.Listing{Origin: blocks.Origin{Member: 2, Position: copiedFor1 | 100}}, true, nil},
		{blocks.Listing{Origin: blocks.Origin{Member: 2, Position: copiedFor1 | 101}}, false, nil},
		{blocks.Listing{Origin: blocks.Origin{Member: 1, Position: 101}, Size: negligible}, false, nil},
		{blocks.Listing{Origin: blocks.Origin{Member: 1, Position: 101}, Size: 1}, false, []ustor.Slot{1}},
		{blocks.Listing{Origin: blocks.Origin{Member: 1, Position: 101}, Size: 1}, false, []ustor.Slot{1}},
	} {
		check.Equal(t, m.frees(c.Listing), c.freed)
		check.Equal(t, m.holders, c.holders)
	}
}
