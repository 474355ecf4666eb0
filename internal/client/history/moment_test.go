package history

import (
	"regexp"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// A team makes up lines whose heads have nothing but times and clocks.
type team struct {
	Chains
	t *testing.T
}

func newTeam(t *testing.T) team {
	source := blockstest.New()
	return team{Chains{Source: source, Forest: tree.NewForest(source, crypto.NewSecret(), tree.Standard)}, t}
}

func newLine(name string) *Line {
	l := &Line{Name: name}
	l.Member.Key, l.Member.Joined = crypto.NewIdentity(crypto.NewSecret()).Public(), now.Add(-50*day)
	return l
}

// publish adds a head with so many changes of its own, and all that the others have published.
func (m team) publish(l *Line, at time.Time, changes records.Batch, merged ...*Line) {
	clock := records.Clock{}
	for _, from := range append(merged, l) {
		for actor, batch := range from.Latest.Snapshot.Clock {
			clock[actor] = max(clock[actor], batch)
		}
	}
	clock[l.Actor()] += changes
	h := check.Must(m.Next(m.t.Context(), l.Latest, volume.Folded{Snapshot: records.Snapshot{Clock: clock}}, at.UnixNano(), Pruning{}))(m.t)
	l.Latest = Latest{h, check.Must(m.Source.Put(blocks.Head, Format.Encode(h)))(m.t)}
}

// clean lists lines as after a cleaning with the default keep, which the server may refuse.
func (m team) clean(refused bool, lines ...*Line) (past Past) {
	for _, l := range lines {
		listed := check.Must(m.List(m.t.Context(), *l, now, nil))(m.t)
		listed.Claims = listed.Claims.With(listed.Cut(len(listed.Entries), false, now, DefaultKeep), true, l.Latest.Number)
		past = append(past, check.Must(m.List(m.t.Context(), listed, now, func(dropped []Entry) ([]Entry, error) {
			if refused {
				return nil, nil
			}
			return dropped, nil
		}))(m.t))
	}
	return past
}

// ages returns those of the heads that make up the state of some time ago.
func (m team) ages(past Past, ago time.Duration) (ages []time.Duration, err error) {
	merged := records.Clock{}
	for _, l := range past {
		merged[l.Actor()] = 1 << 20
	}
	then, err := m.At(m.t.Context(), past, Query{At: now.Add(-ago), Merged: merged})
	for _, s := range then.Sources {
		ages = append(ages, now.Sub(time.Unix(0, s.Entry.Time)))
	}
	return ages, err
}

func TestAThinnedStateIsWholeOrRefused(t *testing.T) {
	const minute, hour = time.Minute, time.Hour // it is ten past twelve
	m, writer, reader, late := newTeam(t), newLine("writer"), newLine("reader"), newLine("late")
	for _, e := range everyQuarterHour() {
		m.publish(writer, time.Unix(0, e.Time), 1)
		m.publish(reader, time.Unix(0, e.Time+1), 0)
	}
	m.publish(late, now.Add(-3*day), 1)
	m.publish(late, now.Add(-3*day+minute), 1)
	past := m.clean(false, writer, reader, late)
	for ago, want := range map[time.Duration][]time.Duration{
		minute:                       {15 * minute, 3*day - minute},
		48*hour + 10*minute:          {48*hour + 15*minute, 3*day - minute},
		10*day + 12*hour + 10*minute: {10*day + 12*hour + 15*minute},
	} {
		check.Equal(t, check.Must(m.ages(past, ago))(t), want)
	}
	for _, ago := range []time.Duration{48 * hour, 10 * day, 35 * day} {
		_, err := m.ages(past, ago)
		check.Fails(t, err, "no longer kept", "writer")
		check.Equal(t, check.Must(m.ages(m.clean(true, writer), ago))(t), []time.Duration{ago})
	}
	_, err := m.ages(past, 41*day)
	check.Fails(t, err, "history starts at")
}

func TestARefusalOffersTimesThatWork(t *testing.T) {
	m, early, late := newTeam(t), newLine("early"), newLine("late")
	for _, e := range everyQuarterHour() {
		m.publish(early, time.Unix(0, e.Time), 1)
		m.publish(late, time.Unix(0, e.Time).Add(time.Minute), 1)
	}
	past := m.clean(false, early, late)
	for ago, offers := range map[time.Duration]int{3 * day: 2, 10 * day: 2, 35 * day: 1} {
		_, err := m.ages(past, ago)
		check.Fails(t, err, "no longer kept")
		offered := regexp.MustCompile(`\d{4}-\S+[\dZ]`).FindAllString(err.Error(), -1)[1:]
		for _, stamp := range offered {
			check.Must(m.ages(past, now.Sub(check.Must(time.Parse(time.RFC3339, stamp))(t))))(t)
		}
		check.Equal(t, len(offered), offers)
		if then, err := m.At(t.Context(), past, Query{At: now.Add(-ago), OrEarlier: true}); offers == 2 {
			check.OK(t, err)
			check.Equal(t, Stamp(then.Earlier), offered[0])
		} else {
			check.Is(t, err, ErrNotKept)
		}
	}
}

func TestARemovedMembersLastHeadStandsUntilItIsSuperseded(t *testing.T) {
	m, bob := newTeam(t), newLine("bob")
	m.publish(bob, now.Add(-40*day), 1)
	m.publish(bob, now.Add(-39*day), 1)
	bob.Member.RemovedAt, bob.Member.Left = 9, now.Add(-day)
	past := m.clean(false, bob)
	check.Equal(t, check.Must(m.ages(past, 2*day))(t), []time.Duration{39 * day})
	check.Equal(t, past[0].Cut(1, false, now, DefaultKeep).All, 0)
	check.Equal(t, past[0].Cut(0, true, now, DefaultKeep).All, 0)
	check.Equal(t, past[0].Cut(1, true, now, DefaultKeep).All, 2)
}

func TestARemovedMembersBackdatedHeadsAreIgnored(t *testing.T) {
	for name, ago := range map[string]time.Duration{"before it joined": 60 * day, "before its last": 7 * time.Hour, "before what it merged": 4 * time.Hour} {
		t.Run(name, func(t *testing.T) {
			m, alice, mallory := newTeam(t), newLine("alice"), newLine("mallory")
			m.publish(alice, now.Add(-6*time.Hour), 1)
			m.publish(mallory, now.Add(-5*time.Hour), 1, alice)
			if ago < 5*time.Hour {
				m.publish(alice, now.Add(-time.Hour), 1)
			}
			m.publish(mallory, now.Add(-ago), 1, alice)
			mallory.Member.RemovedAt, mallory.Member.Left = 9, now
			check.Equal(t, check.Must(m.ages(m.clean(true, alice, mallory), 2*time.Hour))(t), []time.Duration{5 * time.Hour})
		})
	}
}

func TestVersionsOfOneInstantGetTimesOfTheirOwn(t *testing.T) {
	var line Line
	var versions []Version
	for _, nanos := range []int64{1, 5_000_001, 5_000_001, 5_000_002, 9_000_001} {
		line.Entries = append(line.Entries, Entry{Time: nanos})
		versions = append(versions, Version{Source: Source{Entry: Entry{Time: nanos}}})
	}
	line.Entries = append(line.Entries, Entry{Time: 9_000_900})
	var got []int64
	for _, v := range (Past{line}).timed(versions) {
		got = append(got, check.Must(time.Parse(time.RFC3339, Exact(v.Time)))(t).UnixNano())
	}
	check.Equal(t, got, []int64{1_000_000, 5_000_001, 5_000_002, 5_000_003, 9_000_001})
}
