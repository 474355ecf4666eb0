package protocol_test

import (
	"slices"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/evidence"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

const alice, bob, carol ustor.Slot = 0, 1, 2

// restarted returns what a crash leaves of a member.
func restarted(t *testing.T, m *protocol.Member) *protocol.Member {
	t.Helper()
	return check.Must(protocol.Open(m.Config))(t)
}

func show(m *protocol.Member, team *protocoltest.Team) error {
	return m.ExtendRoster(0, team.Roster.Entries(0))
}

func TestWhatBarsADeviceOutlastsACrashAndIsLoggedOnce(t *testing.T) {
	t.Parallel()
	base := protocoltest.NewTeam(t, "alice", "bob", "carol")
	for name, c := range map[string]struct {
		happen func(*protocoltest.Team, *protocol.Member) error
		barred string
		halts  bool
		logged []events.Kind
	}{
		"another's removal": {happen: func(team *protocoltest.Team, m *protocol.Member) error {
			team.Remove(alice, carol)
			return show(m, team)
		}, logged: []events.Kind{events.Member}},
		"its own removal": {happen: func(team *protocoltest.Team, m *protocol.Member) error {
			team.Remove(alice, bob)
			return show(m, team)
		}, barred: "has been removed", halts: true, logged: []events.Kind{events.Stale}},
		"a fork": {happen: func(team *protocoltest.Team, m *protocol.Member) error {
			other := team.Fork()
			team.Add("dave")
			other.Add("erin")
			_ = show(m, team)
			return show(m, other)
		}, barred: "faustfs evidence export", halts: true, logged: []events.Kind{events.Member, events.Fail}},
		"a twin": {happen: func(_ *protocoltest.Team, m *protocol.Member) error {
			m.Outlived()
			return m.State().Halted
		}, barred: "restored from a backup", halts: true, logged: []events.Kind{events.Stale}},
		"another's move": {happen: func(team *protocoltest.Team, m *protocol.Member) error {
			team.Close(alice, team.Renew(alice, generation.Note{}))
			return show(m, team)
		}, barred: "alice has moved the volume"},
		"its own move": {happen: func(team *protocoltest.Team, m *protocol.Member) error {
			_ = m.Begin(protocol.NextGeneration{})
			team.Close(bob, team.Renew(bob, generation.Note{}))
			return show(m, team)
		}},
		"a removal elsewhere": {happen: func(team *protocoltest.Team, m *protocol.Member) error {
			next := team.Renew(alice, generation.Note{})
			next.Remove(alice, carol)
			_ = m.Learn(next.Roster)
			return m.State().Withheld
		}, barred: "faustfs remove team carol"},
	} {
		t.Run(name, func(t *testing.T) {
			m, freezes := base.Member(bob), false
			m.OnHalt = func() { freezes = true }
			err := c.happen(base.Fork(), m)
			again := restarted(t, m)
			again.AnnounceStability() // as any change would, it looks for a halt to report
			for _, bar := range []error{err, m.State().Barred, again.State().Barred} {
				if c.barred == "" {
					check.OK(t, bar)
				} else {
					check.Fails(t, bar, c.barred)
				}
			}
			check.Equal(t, []bool{freezes, again.State().Halted != nil}, []bool{c.halts, c.halts})
			check.Equal(t, protocoltest.Logged(t, m), c.logged)
			_, err = evidence.Kept(m.Dir)
			check.Equal(t, err == nil, slices.Contains(c.logged, events.Fail))
		})
	}
}

func TestAStateNeverChanges(t *testing.T) {
	t.Parallel()
	team := protocoltest.NewTeam(t, "alice", "bob", "carol")
	m := team.Member(bob)
	m.NoteLagging(alice, 1)
	before, changed, head := m.State(), m.Changed(), team.Roster.Head()
	team.Remove(alice, carol)
	check.OK(t, show(m, team))
	m.NoteLagging(alice, 2)
	<-changed
	check.Equal(t, before.Roster.Head(), head)
	check.Equal(t, []ustor.Timestamp{before.Part.Lagging[alice], m.State().Part.Lagging[alice]}, []ustor.Timestamp{1, 2})
	check.Equal(t, [][]ustor.Slot{before.Others(), m.State().Others()}, [][]ustor.Slot{{alice, carol}, {alice}})
	check.Equal(t, []bool{before.Outdated(0), m.State().Outdated(0)}, []bool{false, true})
}

func TestAClosedMemberHasSavedAllAndTakesNoMore(t *testing.T) {
	t.Parallel()
	team := protocoltest.NewTeam(t, "alice")
	m := team.Member(alice)
	m.NoteSwept(3)
	check.OK(t, m.Close())
	team.Add("bob")
	check.Is(t, show(m, team), protocol.ErrClosing)
	s := restarted(t, m).State()
	check.Equal(t, s.Swept, 3)
	check.Equal(t, s.Names, []string{"alice"})
}

// moveTo moves bob with a journal, and reports whether that was stored.
func moveTo(t *testing.T, m *protocol.Member, team *protocoltest.Team, clock records.Clock) (journalled bool, err error) {
	t.Helper()
	mark := team.Roster.Scope()
	err = m.Move(protocol.Arrival{Place: team.Place(bob), Epochs: len(m.State().Keys), Stored: 77, Leaving: 5, Clock: clock}, home.ListOf(home.Journal, []crypto.Scope{mark}))
	return slices.Contains(check.Must(home.Read(m.Store, home.Journal, codec.Unmarshal[crypto.Scope]))(t), mark), err
}

func TestAMoveIsStoredWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	old := protocoltest.NewTeam(t, "alice", "bob", "carol")
	unaware := old.Renew(carol, generation.Note{})
	old.Remove(alice, carol)
	m, next := old.Member(bob), old.Renew(alice, generation.Note{})
	actor := m.State().Actor
	refuses := func(team *protocoltest.Team, says string) {
		t.Helper()
		present := m.State().Roster.Scope()
		journalled, err := moveTo(t, m, team, nil)
		check.Fails(t, err, says)
		check.Equal(t, journalled, false)
		check.Equal(t, restarted(t, m).State().Roster.Scope(), present)
	}
	refuses(unaware, "faustfs remove team carol")
	refuses(protocoltest.NewTeam(t, "dave", "erin"), "another volume")

	check.Equal(t, check.Must(moveTo(t, m, next, nil))(t), true)
	s := restarted(t, m).State()
	check.OK(t, s.Barred)
	check.Equal(t, s.Roster.Scope(), next.Roster.Scope())
	check.Equal(t, s.Former.Scope, old.Roster.Scope())
	check.Equal(t, s.Stored, 77)
	check.Equal(t, s.Branches.Used(actor), 5)
	refuses(old, "no way back")
}

func TestAMoveThatBringsOthersBatchesBarsUntilTheyAreReconciled(t *testing.T) {
	t.Parallel()
	old := protocoltest.NewTeam(t, "alice", "bob")
	m, next := old.Member(bob), old.Renew(alice, generation.Note{})
	check.Must(moveTo(t, m, next, records.Clock{m.State().FirstActor(alice).In(next.Roster.Start()): 1}))(t)
	check.OK(t, m.State().Barred)
	check.Is(t, restarted(t, m).State().Barred, protocol.ErrCutShort)

	check.OK(t, m.Arrived(false))
	check.Is(t, m.State().Barred, protocol.ErrCutShort)
	check.OK(t, m.Arrived(true))
	check.OK(t, restarted(t, m).State().Barred)
}

func TestAFormerServersConvictionIsLoggedOnceAndHaltsNothing(t *testing.T) {
	t.Parallel()
	old := protocoltest.NewTeam(t, "alice", "bob")
	fork := old.Fork()
	old.Add("carol")
	fork.Add("dave")
	m := old.Member(bob)
	check.Must(moveTo(t, m, old.Renew(alice, generation.Note{}), nil))(t)
	check.Equal(t, fault.Is(m.JudgeFormer(old.Roster.Scope(), nil, fork.Claim()), fault.Failed), true)

	m = restarted(t, m)
	check.Equal(t, fault.Is(m.JudgeFormer(old.Roster.Scope(), nil), fault.Failed), true)
	check.OK(t, m.State().Barred)
	check.Equal(t, protocoltest.Logged(t, m), []events.Kind{events.Fail})
	check.Equal(t, check.Must(evidence.Verify([]byte(check.Must(evidence.Kept(m.Dir))(t))))(t).Server, old.Server().Public())
}
