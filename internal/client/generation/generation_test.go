package generation_test

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

const alice, bob = 0, 1

// knowing returns the branches of a device that has been shown some rosters.
func knowing(present *protocoltest.Team, shown ...*protocoltest.Team) (b generation.Branches) {
	for _, team := range shown {
		b, _ = b.WithRoster(team.Roster, present.Roster)
	}
	return b
}

// grown returns a fork of a team that has one more member.
func grown(team *protocoltest.Team, name string) *protocoltest.Team {
	fork := team.Fork()
	fork.Add(name)
	return fork
}

func TestWhichRostersAreNews(t *testing.T) {
	t.Parallel()
	base := protocoltest.NewTeam(t, "alice")
	present, fork := grown(base, "bob"), grown(base, "carol")
	longer := grown(fork, "dave")
	for name, c := range map[string]struct {
		known []*protocoltest.Team
		shown *protocoltest.Team
		news  bool
		kept  int // rosters of the present generation, besides the present one
	}{
		"the present one":         {shown: present},
		"an earlier one":          {shown: base},
		"another volume":          {shown: protocoltest.NewTeam(t, "alice")},
		"a fork":                  {shown: fork, news: true, kept: 1},
		"the next generation":     {shown: present.Renew(alice, generation.Note{}), news: true, kept: 1},
		"a known fork":            {known: []*protocoltest.Team{longer}, shown: fork, kept: 1},
		"a fork that has gone on": {known: []*protocoltest.Team{fork}, shown: longer, news: true, kept: 1},
		"a second fork":           {known: []*protocoltest.Team{fork}, shown: grown(base, "erin"), news: true, kept: 2},
	} {
		t.Run(name, func(t *testing.T) {
			b, news := knowing(present, c.known...).WithRoster(c.shown.Roster, present.Roster)
			rosters, _ := b.During(present.Roster.Scope(), present.Roster)
			check.Equal(t, news, c.news)
			check.Equal(t, len(rosters)-1, c.kept)
		})
	}
}

func TestARemovalElsewhereCountsUntilItIsRepeated(t *testing.T) {
	t.Parallel()
	present := protocoltest.NewTeam(t, "alice", "bob")
	elsewhere := present.Renew(alice, generation.Note{})
	elsewhere.Remove(alice, bob)
	b := check.Must(generation.DecodeBranches(knowing(present, elsewhere).Encode()))(t)
	check.Equal(t, b.OmittedBy(present.Roster, present.Roster) != nil, true)
	present.Remove(alice, bob)
	check.Equal(t, b.OmittedBy(present.Roster, present.Roster), nil)
}

func TestBranchesAreBoundedAndKeepTheLatest(t *testing.T) {
	t.Parallel()
	present := protocoltest.NewTeam(t, "alice")
	var b generation.Branches
	var scopes []crypto.Scope
	for range 9 {
		next := present.Renew(alice, generation.Note{}).Roster
		b, _ = b.WithRoster(next, present.Roster)
		scopes = append(scopes, next.Scope())
	}
	for n, scope := range scopes {
		rosters, _ := b.During(scope, present.Roster)
		check.Equal(t, len(rosters), min(n, 1))
	}
	for n := range byte(65) {
		b = b.WithDeparture(generation.Departure{Scope: crypto.Scope{Volume: [16]byte{n}}})
	}
	for n := range byte(65) {
		_, known := b.Departure(crypto.Scope{Volume: [16]byte{n}})
		check.Equal(t, known, n > 0)
	}
}

func TestDeparturesRememberTheBatchesThatWereGivenOut(t *testing.T) {
	t.Parallel()
	first, second, actor := crypto.Scope{Volume: [16]byte{1}}, crypto.Scope{Volume: [16]byte{2}}, roster.Actor{1}
	before := generation.Branches{}.
		WithDeparture(generation.Departure{Scope: first, Actor: actor, Batch: 9}).
		WithDeparture(generation.Departure{Scope: second, Actor: actor, Batch: 4})
	after := check.Must(generation.DecodeBranches(before.WithDeparture(generation.Departure{Scope: first, Actor: actor, Batch: 2}).Encode()))(t)
	check.Equal(t, []records.Batch{before.Used(actor), after.Used(actor), after.Used(roster.Actor{2})}, []records.Batch{9, 4, 0})
	last, _ := after.LastDeparture()
	check.Equal(t, last.Scope, first)
}

func TestJudgingAFormerServer(t *testing.T) {
	t.Parallel()
	base := protocoltest.NewTeam(t, "alice")
	former, fork := grown(base, "bob"), grown(base, "carol")
	present, scope := former.Renew(alice, generation.Note{}), former.Roster.Scope()
	proof := faust.Contradiction(former.Roster, fork.Claim())
	forged := fork.Claim()
	forged.Roster.Signature[0] ^= 1
	left := func(d generation.Departure) generation.Branches {
		d.Scope = scope
		return generation.Branches{}.WithDeparture(d)
	}
	for name, c := range map[string]struct {
		known           generation.Branches
		brought         faust.Evidence
		heard           []faust.Claim
		convicted, news bool
	}{
		"nothing against it":           {},
		"claims that agree":            {heard: []faust.Claim{base.Claim(), former.Claim(), grown(former, "dave").Claim()}},
		"a forged claim":               {heard: []faust.Claim{forged}},
		"a forged proof":               {brought: proof[:len(proof)-1]},
		"a claim from a fork":          {heard: []faust.Claim{fork.Claim()}, convicted: true, news: true},
		"a roster from a fork":         {known: knowing(present, fork), convicted: true, news: true},
		"a member's proof":             {brought: proof, convicted: true, news: true},
		"convicted after it was left":  {known: left(generation.Departure{Evidence: proof}), brought: proof, convicted: true},
		"convicted before it was left": {known: left(generation.Departure{Evidence: proof, Failed: true}), brought: proof},
	} {
		t.Run(name, func(t *testing.T) {
			v := c.known.Judge(scope, present.Roster, crypto.Secret{}, c.brought, c.heard...)
			check.Equal(t, []bool{fault.Is(v.Err(), fault.Failed), v.News}, []bool{c.convicted, c.news})
			if c.convicted {
				check.Fails(t, v.Err(), wire.KeyText(former.Server().Public()), check.Must(v.Evidence.Verify(v.Roster))(t))
			}
		})
	}
}

func TestATicketNamesItsGenerationWhoeverHasJoinedSince(t *testing.T) {
	t.Parallel()
	next, addresses := protocoltest.NewTeam(t, "alice").Renew(alice, generation.Note{}), []wire.Address{"server:1"}
	hello := wire.Hello{Scope: next.Roster.Scope(), Claim: next.Claim()}
	next.Add("bob")
	ticket := check.Must(armor.Decode(armor.Ticket, generation.TicketFormat, []byte(generation.TicketFor(next.Roster, addresses).Text())))(t)
	check.Equal(t, ticket.Server, wire.Endpoint{Addresses: addresses, Key: next.Server().Public()})
	check.Equal(t, ticket.Hello(), hello)
}

func TestAMissingNoteIsEmptyAndCanBeAddedTo(t *testing.T) {
	t.Parallel()
	first := protocoltest.NewTeam(t, "alice")
	keys := first.Place(alice).Keys
	note := generation.Note{Heads: map[ustor.Slot]blocks.Ref{alice: {Epoch: 1}}, Numbers: map[ustor.Slot]history.Number{alice: 7}}
	check.Equal(t, generation.NoteOf(first.Renew(alice, note).Roster, keys), note)
	empty := generation.Note{Heads: map[ustor.Slot]blocks.Ref{}, Numbers: map[ustor.Slot]history.Number{}}
	check.Equal(t, generation.NoteOf(first.Roster, keys), empty)
	check.Equal(t, generation.NoteOf(first.Renew(alice, generation.Note{}).Roster, keys), empty)
}

func TestCommonKeysEndWhereTheSidesPart(t *testing.T) {
	t.Parallel()
	ours := roster.Keys{{1}, {2}, {3}}
	check.Equal(t, generation.CommonKeys(ours, roster.Keys{{1}, {9}, {3}}), ours[:1])
	check.Equal(t, generation.CommonKeys(ours, ours[:2]), ours[:2])
	check.Equal(t, generation.CommonKeys(ours[:2], ours), ours[:2])
}
