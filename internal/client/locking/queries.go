package locking

import (
	"cmp"
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/client/claims"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/ustor"
)

// inquire asks the queries that follow from the boards as they are now.
func (l *Locker) inquire(ctx context.Context, queries func(*claims.Table) []claims.Query) (all []*claims.Inquiry, err error) {
	s, err := l.Exchange.Ready(ctx)
	if err == nil {
		err = l.read(s)
	}
	if err != nil {
		return nil, err
	}
	l.see(func(t *claims.Table) {
		for _, q := range queries(t) {
			all = append(all, t.Inquire(q, l.now()))
		}
	})
	defer l.step(func(t *claims.Table, _ claims.Instant) {
		for _, i := range all {
			t.Forget(i)
		}
	})
	return all, l.await(ctx, s, func() bool { return !slices.ContainsFunc(all, func(i *claims.Inquiry) bool { return !i.Done }) })
}

// Blocker returns a lock of another member that is in the way of a range. Its mode is None if there is none.
func (l *Locker) Blocker(ctx context.Context, key claims.Key, r claims.Range) (found claims.Range, err error) {
	all, err := l.inquire(ctx, func(*claims.Table) []claims.Query { return []claims.Query{{Key: key, Range: r}} })
	if err != nil {
		return found, err
	}
	for _, blocker := range all[0].Blockers {
		if blocker.Mode > found.Mode {
			found = blocker
		}
	}
	return found, nil
}

// A Lock is a line of `faustfs locks`.
type Lock struct {
	Path   string `json:"path"`
	Member string `json:"member"`
	Mode   string `json:"mode"` // shared or exclusive
}

// List returns who holds which file. A member that does not answer holds all that it has claimed.
func (l *Locker) List(ctx context.Context) (locks []Lock, err error) {
	var own map[claims.Key]claims.Mode
	all, err := l.inquire(ctx, func(t *claims.Table) (queries []claims.Query) {
		own = t.Used()
		for key := range t.Claimed() {
			queries = append(queries, claims.Query{Key: key, Range: claims.WholeFile(claims.Exclusive), Any: true})
		}
		return queries
	})
	if err == nil {
		err = fault.UnlessDamaged(l.MergeAll(ctx))
	}
	if err != nil {
		return nil, err
	}
	s, present := l.Member.State(), l.Volume.Present(ctx)
	add := func(key claims.Key, slot ustor.Slot, mode claims.Mode) {
		lock := Lock{Member: s.Names[slot], Mode: "exclusive"}
		if mode == claims.Shared {
			lock.Mode = "shared"
		}
		var named bool
		if lock.Path, named = present.PathOf(records.ID(key)); named {
			locks = append(locks, lock)
		}
	}
	for key, mode := range own {
		add(key, s.Self.Slot, mode)
	}
	for _, i := range all {
		for slot, r := range i.Blockers {
			add(i.Key, slot, r.Mode)
		}
	}
	slices.SortFunc(locks, func(a, b Lock) int { return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Member, b.Member)) })
	return locks, nil
}
