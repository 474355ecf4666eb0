package past

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/history/historytest"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// A lone member dates each head a minute after the last, and reaches no server.
type lone struct {
	*historytest.Author
	now time.Time
	// onRead, if set, runs as it reads the registers.
	onRead func()
}

func (m *lone) publish() time.Time {
	m.now = m.now.Add(time.Minute)
	m.Publish(m.now)
	return m.now
}

func (m *lone) SyncNow(context.Context) error { return m.PublishHead(nil, nil) }

func (*lone) Refresh(context.Context) error { return nil }

func (*lone) Online(_ context.Context, work func(*protocol.Session) error) error { return work(nil) }

func (m *lone) PublishHead(*protocol.Session, func(*history.Head)) error {
	m.publish()
	return nil
}

func (m *lone) ReadAll(*protocol.Session) error {
	if m.onRead != nil {
		m.onRead()
	}
	return nil
}

func (*lone) Current() (*protocol.Session, error) { return nil, protocol.ErrLost }

func (m *lone) Await(context.Context, time.Duration) (*protocol.Session, error) { return m.Current() }

func (m *lone) restorer() Restorer {
	heads := func() exchange.View { return exchange.View{State: new(*m.State)} }
	return Restorer{Reader: Reader{Heads: heads, Chains: m.Chains, Link: m, Volume: m.Volume}, Target: m.Volume, Exchange: m, Maintenance: &sync.Mutex{}}
}

// threeStates returns alice, and when she wrote "file" and "gone", replaced them, and wrote "added".
func threeStates(t *testing.T) (alice *lone, times [3]time.Time) {
	alice = &lone{Author: historytest.NewAuthor(t, protocoltest.NewTeam(t, "alice").State(0), blockstest.New()), now: time.Now().Truncate(time.Second)}
	alice.Write("file", "first")
	alice.Write("gone", "deleted")
	times[0] = alice.publish()
	alice.Write("file", "second")
	alice.Remove("gone")
	times[1] = alice.publish()
	alice.Write("added", "later")
	times[2] = alice.publish()
	return alice, times
}

func TestHistoryListsEachVersionOnce(t *testing.T) {
	alice, times := threeStates(t)
	version := func(n int, size int64) Version {
		return Version{Time: history.Exact(times[n]), Member: "alice", Size: size, Deleted: size == 0}
	}
	alice.Write("unpublished", "new")
	for path, want := range map[string][]Version{
		"file":        {version(0, 20_000), version(1, 20_000)},
		"gone":        {version(0, 20_000), version(1, 0)},
		"unpublished": nil,
	} {
		check.Equal(t, check.Must(alice.restorer().History(t.Context(), path))(t), want)
	}
	_, err := alice.restorer().History(t.Context(), "never")
	check.Is(t, err, ErrUnknownPath)
}

func TestARestoreBringsBackWhatWasAskedFor(t *testing.T) {
	for name, c := range map[string]struct {
		Restoration
		want []string // in "file", "gone" and "added"
		err  string
	}{
		"one file":           {Restoration{Path: "file"}, []string{"first", "", "later"}, ""},
		"all":                {Restoration{}, []string{"first", "deleted", "later"}, ""},
		"all, and no more":   {Restoration{Delete: true}, []string{"first", "deleted", ""}, ""},
		"a later file":       {Restoration{Path: "added", Delete: true}, []string{"second", "", "later"}, `there was no "added"`},
		"without anybody":    {Restoration{Delete: true, Without: []string{"alice"}}, []string{"second", "", "later"}, "no history"},
		"without a stranger": {Restoration{Without: []string{"nobody"}}, []string{"second", "", "later"}, "never had a member"},
	} {
		t.Run(name, func(t *testing.T) {
			alice, times := threeStates(t)
			c.At = times[0].Add(time.Second)
			if _, err := alice.restorer().Restore(t.Context(), c.Restoration); c.err == "" {
				check.OK(t, err)
			} else {
				check.Fails(t, err, c.err)
			}
			check.Equal(t, []string{alice.Read("file"), alice.Read("gone"), alice.Read("added")}, c.want)
			check.Equal(t, len(check.Must(alice.Fold(t.Context()))(t).Holds.Trees), 0)
		})
	}
}

func TestWhatARestoreReplacesStaysInTheHistory(t *testing.T) {
	alice, times := threeStates(t)
	alice.Write("file", "unpublished")
	r := alice.restorer()
	check.Must(r.Restore(t.Context(), Restoration{Path: "file", At: times[0]}))(t)
	versions := check.Must(r.History(t.Context(), "file"))(t)
	check.Equal(t, len(versions), 4)
	check.Must(r.Restore(t.Context(), Restoration{Path: "file", At: check.Must(time.Parse(time.RFC3339, versions[2].Time))(t)}))(t)
	check.Equal(t, alice.Read("file"), "unpublished")
}

func TestARestoreSharesNothingWithAStateThatACleaningDropsMeanwhile(t *testing.T) {
	alice, times := threeStates(t)
	alice.onRead = func() {
		check.Equal(t, alice.State.Own.Holds != nil, true) // a cleaning that comes later sees that
		alice.State.Own.Horizon = history.Horizon{alice.State.FirstActor(0): {All: 1}}
	}
	_, err := alice.restorer().Restore(t.Context(), Restoration{Path: "gone", At: times[0]})
	check.Equal(t, fault.KindOf(err), fault.Offline) // only the server knows what is left of it
	check.Equal(t, alice.Has("gone"), false)
}

func TestAMomentHasTheHeadsOfThoseWhoHaveNotFollowedAMove(t *testing.T) {
	team, source := protocoltest.NewTeam(t, "alice", "bob"), blockstest.New()
	bob, now := historytest.NewAuthor(t, team.State(1), source), time.Now()
	bob.Write("his", "before the move")
	last := bob.Publish(now)
	next := team.Renew(0, generation.Note{Heads: map[ustor.Slot]blocks.Ref{1: last.Ref}, Numbers: map[ustor.Slot]history.Number{1: last.Number}})
	alice := &lone{Author: historytest.NewAuthor(t, next.State(0), source), now: now}
	alice.Write("hers", "after the move")

	m := check.Must(alice.restorer().At(t.Context(), alice.publish()))(t)
	check.Equal(t, m.Name(bob.State.Actor), "bob")
	combined, all, err := m.Combine(t.Context(), source)
	check.OK(t, err)
	then := records.ViewOf(historytest.NewAuthor(t, next.State(0), combined).Forest().Fetching(t.Context()), all.Root)
	check.Must(then.Find("his"))(t)
	check.Must(then.Find("hers"))(t)
}
