package recovery

import (
	"errors"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestWhereAMemberMayFollow(t *testing.T) {
	// Each case changes bob's side, or the one that alice has moved to.
	for name, c := range map[string]struct {
		change func(here, there *protocoltest.Team)
		want   string
	}{
		"a plain move":            {func(_, _ *protocoltest.Team) {}, ""},
		"with a removal there":    {func(_, there *protocoltest.Team) { there.Remove(0, 2) }, ""},
		"with one on both sides":  {func(here, there *protocoltest.Team) { here.Remove(1, 2); there.Remove(0, 2) }, ""},
		"with one that is undone": {func(here, _ *protocoltest.Team) { here.Remove(1, 2) }, "`faustfs remove team mallory`"},
		"without this member":     {func(_, there *protocoltest.Team) { there.Remove(0, 1) }, "not a member of the new generation"},
		"that has moved on":       {func(_, there *protocoltest.Team) { there.Close(0, there.Renew(0, generation.Note{})) }, "has moved on"},
	} {
		t.Run(name, func(t *testing.T) {
			here := protocoltest.NewTeam(t, "alice", "bob", "mallory")
			there := here.Renew(0, generation.Note{})
			c.change(here, there)
			bob := here.State(1)
			if err := mayFollow(bob, placeIn(bob, there.Roster, nil)); c.want == "" {
				check.OK(t, err)
			} else {
				check.Fails(t, err, c.want)
			}
		})
	}
}

func TestAMemberIsOutlivedIfTheFounderKnewAHeadThatItDoesNot(t *testing.T) {
	head := func(number history.Number, name byte) history.Latest {
		return history.Latest{Head: history.Head{Number: number}, Ref: blocks.Ref{Name: blocks.Name{name}}}
	}
	for name, c := range map[string]struct {
		known    history.Latest
		pending  *protocol.Write
		outlived bool
	}{
		"none":                 {history.Latest{}, nil, false},
		"an earlier one":       {head(4, 'x'), nil, false},
		"its last":             {head(5, 'a'), nil, false},
		"its pending one":      {head(6, 'b'), &protocol.Write{Head: head(6, 'b')}, false},
		"a later one":          {head(6, 'b'), nil, true},
		"another in its place": {head(5, 'x'), nil, true},
	} {
		t.Run(name, func(t *testing.T) {
			team := protocoltest.NewTeam(t, "alice", "bob")
			next := team.Renew(0, generation.Note{Heads: map[ustor.Slot]blocks.Ref{1: c.known.Ref}, Numbers: map[ustor.Slot]history.Number{1: c.known.Number}})
			bob := team.State(1)
			bob.Own, bob.Part.Writing = head(5, 'a'), c.pending
			check.Equal(t, outlived(bob, placeIn(bob, next.Roster, nil)), c.outlived)
		})
	}
}

func TestWhoMayStartTheNextGeneration(t *testing.T) {
	s := protocoltest.NewTeam(t, "alice").State(0)
	for _, s.Barred = range []error{nil, fault.New(fault.Failed, "forked"), protocol.ErrWithheld, protocol.ErrCutShort} {
		check.OK(t, mayFound(t.Context(), s))
	}
	for _, s.Barred = range []error{fault.New(fault.Stale, "cloned"), protocol.ErrRemoved, errors.New("wrong key")} {
		check.Is(t, mayFound(t.Context(), s), s.Barred)
	}
	s.Barred, s.Self.Admin = nil, false
	check.Fails(t, mayFound(t.Context(), s), "only an admin")
}

func TestAGenerationThatWasBegunIsTakenUpUnlessTheMembersHaveChanged(t *testing.T) {
	team := protocoltest.NewTeam(t, "alice", "mallory")
	next, length := team.Renew(0, generation.Note{}), team.Roster.Head().Length
	started := &protocol.NextGeneration{After: length, Entry: next.Roster.Entries(length)[0]}
	closed, changed := team.Fork(), team.Fork()
	closed.Close(0, next)
	changed.Remove(0, 1)
	check.Equal(t, begun(team.Roster, started).Head(), next.Roster.Head())
	check.Equal(t, begun(closed.Roster, started).Head(), next.Roster.Head())
	check.Equal(t, begun(changed.Roster, started), nil)
	changed.Close(0, next)
	check.Equal(t, begun(changed.Roster, started), nil)
	check.Equal(t, begun(team.Roster, nil), nil)
}
