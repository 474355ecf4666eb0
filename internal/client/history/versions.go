package history

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/progress"
)

// A Version is one content of a path, or its end.
type Version struct {
	Item    records.Item
	Deleted bool
	// Source is the first head that shows it.
	Source
	// Time is when that was published, rounded up as far as no other head comes
	// in between. No two versions of a path have the same.
	Time time.Time
}

// A sighting is what one head has at a path.
type sighting struct {
	Version
	route                       crypto.Hash // see records.View.Trace
	looked, present, unreadable bool
}

type sightingKey struct {
	edition records.Edition
	route   crypto.Hash
	deleted bool
}

func (s sighting) key() sightingKey { return sightingKey{s.Item.Edition(), s.route, s.Deleted} }

func (v Version) same(w Version) bool {
	return v.Deleted == w.Deleted && (v.Deleted || v.Item.Edition() == w.Item.Edition())
}

// Whole reports whether the server has all of a version in a head that a horizon drops.
type Whole func(Version) (bool, error)

// Versions returns all kept versions of a path, oldest first. Heads that are
// damaged, or of which a cleaning has taken that part, are left out.
func (c Chains) Versions(ctx context.Context, p Past, path string, whole Whole) ([]Version, error) {
	found := map[sightingKey]Version{}
	for n := range p {
		sightings, err := c.survey(ctx, &p[n], path)
		if err != nil {
			return nil, err
		}
		var last sighting
		for _, s := range sightings {
			if !s.looked || s.unreadable || !s.present && !last.present {
				continue
			}
			if s.Deleted = !s.present; s.Deleted {
				s.Item, s.route = last.Item, last.route
			}
			last = s
			if err := s.addTo(found, whole); err != nil {
				return nil, err
			}
		}
	}
	all := slices.SortedFunc(maps.Values(found), func(a, b Version) int {
		return cmp.Or(cmp.Compare(a.Entry.Time, b.Entry.Time), cmp.Compare(a.Line.Member.Slot, b.Line.Member.Slot), cmp.Compare(a.Entry.Number, b.Entry.Number))
	})
	return p.timed(slices.CompactFunc(all, Version.same)), nil
}

// addTo keeps the first sighting of each version that can be brought back.
func (s sighting) addTo(found map[sightingKey]Version, whole Whole) error {
	if known, ok := found[s.key()]; ok && known.Entry.Time <= s.Entry.Time {
		return nil
	}
	if s.Dropped() && !s.Deleted {
		if ok, err := whole(s.Version); !ok {
			return err
		}
	}
	found[s.key()] = s.Version
	return nil
}

func (p Past) timed(versions []Version) []Version {
	tick := func(e Entry) int64 { return roundUp(time.Unix(0, e.Time)).UnixMilli() }
	heads := map[int64]int{} // in each version's millisecond
	for _, v := range versions {
		heads[tick(v.Entry)] = 0
	}
	for _, l := range p {
		for _, e := range l.Entries {
			if n, ok := heads[tick(e)]; ok {
				heads[tick(e)] = n + 1
			}
		}
	}
	for n, v := range versions {
		at := time.Unix(0, v.Entry.Time)
		if heads[tick(v.Entry)] == 1 {
			at = roundUp(at)
		}
		if n > 0 && !at.After(versions[n-1].Time) {
			at = versions[n-1].Time.Add(1)
		}
		versions[n].Time = at
	}
	return versions
}

// VersionAt returns the version of a path whose Time is given, if there is one.
func (c Chains) VersionAt(ctx context.Context, p Past, path string, at time.Time, whole Whole) (*Version, error) {
	near := func(e Entry) bool { return e.Time <= at.UnixNano() && e.Time > at.Add(-time.Millisecond).UnixNano() }
	if !slices.ContainsFunc(p, func(l Line) bool { return slices.ContainsFunc(l.Entries, near) }) {
		return nil, nil
	}
	versions, err := c.Versions(ctx, p, path, whole)
	n := slices.IndexFunc(versions, func(v Version) bool { return v.Time.Equal(at) })
	if n < 0 { // it may have been printed while other heads were kept or known
		n = slices.IndexFunc(versions, func(v Version) bool {
			published := time.Unix(0, v.Entry.Time)
			return at.Equal(published) || at.Equal(roundUp(published))
		})
	}
	if n < 0 {
		return nil, err
	}
	return &versions[n], nil
}

// survey looks at a path in a member's heads, by halving: between two heads that
// have the same edition by the same route, there is no other.
func (c Chains) survey(ctx context.Context, line *Line, path string) ([]sighting, error) {
	all := make([]sighting, len(line.Entries))
	var mu sync.Mutex
	looked := 0
	for next := []int{0, len(all) - 1}; len(all) > 0 && len(next) > 0; next = midpoints(all) {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(16)
		for _, n := range slices.Compact(next) {
			group.Go(func() (err error) {
				all[n], err = c.look(ctx, line, line.Entries[n], path)
				mu.Lock()
				defer mu.Unlock()
				looked++
				progress.Tell(ctx, progress.Report{Stage: "reading history", Done: int64(looked)})
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func midpoints(all []sighting) (next []int) {
	for left, right := 0, 1; right < len(all); right++ {
		if a, b := all[left], all[right]; b.looked {
			if right > left+1 && (!a.present || !b.present || a.key() != b.key()) {
				next = append(next, (left+right)/2)
			}
			left = right
		}
	}
	return next
}

func (c Chains) look(ctx context.Context, line *Line, e Entry, path string) (s sighting, err error) {
	h, err := c.Open(ctx, e)
	if s.Source, s.looked = (Source{line, e, h.Snapshot}), true; err == nil {
		s.Item, s.route, err = records.ViewOf(c.Forest.Fetching(ctx), h.Snapshot.Root).Trace(path)
	}
	if s.present, s.unreadable = err == nil, fault.Is(err, fault.Damaged); s.unreadable || errors.Is(err, syscall.ENOENT) {
		return s, nil
	}
	return s, err
}
