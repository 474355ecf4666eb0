package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/words"
)

// A Version is one line of `faustfs history`.
type Version struct {
	// Time is when it was published. Given to restore, it brings this version back.
	Time    string `json:"time"`
	Member  string `json:"member"`
	Size    int64  `json:"size"`
	Folder  bool   `json:"folder"`
	Deleted bool   `json:"deleted"`
}

// ErrUnknownPath is History's error for a path that has no version at all.
var ErrUnknownPath = errors.New("check the path")

// History returns the kept versions of a path, oldest first.
func (d *Device) History(ctx context.Context, path string) (all []Version, err error) {
	p, err := d.past(ctx)
	if err != nil {
		return nil, err
	}
	versions, err := d.chains.Versions(ctx, p, path, d.unswept(ctx))
	if err != nil {
		return nil, err
	}
	if len(versions) == 0 {
		if _, err := d.volume.Present(ctx).Find(path); err != nil {
			return nil, fmt.Errorf("neither the volume %q nor its kept history has %q; %w", d.dir.Name(), path, ErrUnknownPath)
		}
	}
	for _, v := range versions {
		author := cmp.Or(v.Item.Author, d.people.Load().actorOf(0)) // the root is the founder's until it is changed
		line := Version{Time: history.Exact(v.Time), Member: d.nameOf(author), Size: v.Item.Size, Folder: v.Item.Kind == volume.Directory}
		if v.Deleted {
			line.Member, line.Size, line.Deleted = v.Line.Name, 0, true
		}
		all = append(all, line)
	}
	return all, nil
}

// unswept asks the server for its list once, if at all. Offline, all counts that can be read.
func (d *Device) unswept(ctx context.Context) history.Whole {
	listing := sync.OnceValues(func() (func(blocks.Name) bool, error) { return d.serverLacks(ctx) })
	var forest *tree.Forest
	return func(v history.Version) (bool, error) {
		lacks, err := listing()
		if err != nil {
			return fault.Is(err, fault.Offline), err
		}
		if forest == nil {
			forest = d.forestWithout(lacks)
		}
		_, err = volume.StateOf(forest.Fetching(ctx), v.Snapshot.Root).Find(v.Item.Path)
		return err == nil && isWhole(forest.Fetching(ctx), v.Item, lacks), ctx.Err()
	}
}

// serverLacks returns a test for the blocks that the server does not list now.
func (d *Device) serverLacks(ctx context.Context) (func(blocks.Name) bool, error) {
	s, err := d.link.await(ctx, 0)
	if err != nil {
		return nil, err
	}
	listed := blocks.Set{}
	return func(name blocks.Name) bool { return !listed.Has(name) }, listInto(ctx, supplier{Client: s.Client}, listed)
}

// A Moment is all that is needed to show the folder as it was, but its blocks.
type Moment struct {
	Snapshots []volume.Snapshot
	TreeKey   crypto.Secret
	Founded   time.Time
	Names     map[[6]byte]string // by roster.Actor.Member
	Earlier   time.Time          // as in Restored
}

func (d *Device) momentOf(sources []history.Source) Moment {
	p := d.people.Load()
	m := Moment{TreeKey: d.treeKey(), Founded: p.members[0].Joined, Names: map[[6]byte]string{}}
	for actor, slot := range p.writers {
		m.Names[actor] = p.names[slot]
	}
	for _, s := range sources {
		m.Snapshots = append(m.Snapshots, s.Snapshot)
	}
	return m
}

// At returns what the members had published by a time.
func (d *Device) At(ctx context.Context, at time.Time) (Moment, error) {
	past, err := d.past(ctx)
	if err != nil {
		return Moment{}, err
	}
	then, err := d.chains.At(ctx, past, history.Query{At: at, OrEarlier: true, Merged: d.volume.Backlog().Base.Clock, OnlyMerged: d.unreadableHeads() != nil})
	if err == nil && slices.ContainsFunc(then.Sources, history.Source.Dropped) {
		if err = d.checkKept(ctx, then.Sources, "", at); fault.Is(err, fault.Offline) { // then it shows what is cached
			err = nil
		}
	}
	if err == nil && len(then.Lacking) > 0 {
		d.warnAlways("an earlier state may be incomplete", errors.New(Incomplete(namesOf(then.Lacking))))
	}
	m := d.momentOf(then.Sources)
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
func (d *Device) stateOf(ctx context.Context, sources []history.Source, from blocks.Source) (volume.State, tree.Loader, error) {
	m := d.momentOf(sources)
	from, then, err := m.Combine(ctx, from)
	l := tree.NewForest(from, m.TreeKey, tree.Standard).Fetching(ctx)
	return volume.StateOf(l, then.Root), l, err
}

// checkKept makes sure that the server still has all of a path, in a state below a horizon.
func (d *Device) checkKept(ctx context.Context, sources []history.Source, path string, at time.Time) error {
	lacks, err := d.serverLacks(ctx)
	if err != nil {
		return err
	}
	state, l, err := d.stateOf(ctx, sources, censored{d.blocks, lacks})
	if err == nil {
		err = state.Walk(path, func(item volume.Item, err error) error {
			if path = item.Path; err == nil {
				err = lacking(l, item, lacks)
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

// Combine merges the moment's snapshots. It returns a source that also has the new nodes.
func (m Moment) Combine(ctx context.Context, source blocks.Source) (blocks.Source, volume.Snapshot, error) {
	source = blocks.Scratch(source)
	all, err := volume.Combine(tree.NewForest(source, m.TreeKey, tree.Standard).Fetching(ctx), m.Snapshots, m.Name)
	return source, all, err
}

// Name returns a member's name.
func (m Moment) Name(a roster.Actor) string { return cmp.Or(m.Names[a.Member()], "unknown") }
