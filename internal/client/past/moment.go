package past

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/words"
)

// A Moment is all that is needed to show the folder as it was, but its blocks.
type Moment struct {
	Snapshots []records.Snapshot
	TreeKey   crypto.Secret
	Founded   time.Time
	Names     map[[6]byte]string // by roster.Actor.Member
	Earlier   time.Time          // as in Restored
}

func momentOf(p *protocol.People, sources []history.Source) Moment {
	m := Moment{TreeKey: p.TreeKey(), Founded: p.Members[0].Joined, Names: map[[6]byte]string{}}
	for actor, slot := range p.Writers {
		m.Names[actor] = p.Names[slot]
	}
	for _, s := range sources {
		m.Snapshots = append(m.Snapshots, s.Snapshot)
	}
	return m
}

// Combine merges the moment's snapshots. It returns a source that also has the new nodes.
func (m Moment) Combine(ctx context.Context, source blocks.Source) (blocks.Source, records.Snapshot, error) {
	source = blocks.Scratch(source)
	all, err := records.Combine(tree.NewForest(source, m.TreeKey, tree.Standard).Fetching(ctx), m.Snapshots, m.Name)
	return source, all, err
}

// Name returns a member's name.
func (m Moment) Name(a roster.Actor) string { return cmp.Or(m.Names[a.Member()], "unknown") }

// At returns what the members had published by a time.
func (r Reader) At(ctx context.Context, at time.Time) (Moment, error) {
	v := r.Heads()
	lines, err := r.Lines(ctx, v)
	if err != nil {
		return Moment{}, err
	}
	then, err := r.Chains.At(ctx, lines, history.Query{At: at, OrEarlier: true, Merged: r.Volume.Backlog().Base.Clock, OnlyMerged: len(v.SetAside()) > 0})
	if err == nil && slices.ContainsFunc(then.Sources, history.Source.Dropped) {
		if err = r.checkKept(ctx, then.Sources, "", at); fault.Is(err, fault.Offline) { // then it shows what is cached
			err = nil
		}
	}
	if err == nil && len(then.Lacking) > 0 {
		r.Events.Warn("an earlier state may be incomplete", errors.New(Incomplete(namesOf(then.Lacking))))
	}
	m := momentOf(v.People, then.Sources)
	m.Earlier = then.Earlier
	return m, err
}

// Thinned explains a state that stands in for a later one.
func Thinned(earlier time.Time) string {
	return fmt.Sprintf("`faustfs gc` has thinned the history, so this is the state of %s, the last that is kept before that time", history.Stamp(earlier))
}

// Incomplete explains a state that may lack changes by some members.
func Incomplete(members []string) string {
	return fmt.Sprintf("what %s had published by then cannot be read or believed, so of that the state has only what others had merged", words.List(members))
}

func namesOf(lines []*history.Line) (names []string) {
	for _, l := range lines {
		names = append(names, l.Name)
	}
	return names
}

// stateOf merges sources, which it reads from the given blocks.
func (r Reader) stateOf(ctx context.Context, sources []history.Source, from blocks.Source) (records.View, error) {
	m := momentOf(r.Heads().People, sources)
	from, then, err := m.Combine(ctx, from)
	return records.ViewOf(tree.NewForest(from, m.TreeKey, tree.Standard).Fetching(ctx), then.Root), err
}

// checkKept makes sure that the server still has all of a path, in a state below a horizon.
func (r Reader) checkKept(ctx context.Context, sources []history.Source, path string, at time.Time) error {
	loss, err := r.swept(ctx)
	if err != nil {
		return err
	}
	state, err := r.stateOf(ctx, sources, loss)
	if err == nil {
		err = state.Walk(path, func(item records.Item, err error) error {
			if path = item.Path; err == nil {
				err = loss.Check(ctx, item)
			}
			return cmp.Or(err, ctx.Err())
		})
	}
	return explainSwept(err, path, at)
}

// explainSwept turns damage that was met below a horizon into what it is.
func explainSwept(err error, path string, at time.Time) error {
	if fault.Is(err, fault.Damaged) {
		return fmt.Errorf("%q as of %s is %w, as `faustfs gc` has freed a part of it; choose a later time, or another path", "/"+path, history.Stamp(at), history.ErrNotKept)
	}
	return err
}
