package history

import (
	"context"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
)

// A Line is one member's heads.
type Line struct {
	Member roster.Member
	Name   string
	// Latest is zero if the member's latest head cannot be read.
	Latest Latest
	Claims Claims

	// Entries are the heads that are not known to be swept, oldest first.
	Entries []Entry
	// Lists are the earlier heads that some of those are known from.
	Lists []Latest
	// Damage says why there may be more.
	Damage error
	// Unasked says why there may be more that are not swept.
	Unasked error
}

// Actor returns the one by which horizons know the member.
func (l Line) Actor() roster.Actor { return roster.ActorOf(l.Member.Key) }

// A Past is all members' lines.
type Past []Line

// Gone returns those of some heads that the server lacks, in their order.
type Gone func([]Entry) ([]Entry, error)

// maxLists bounds how often List goes on from an earlier head.
const maxLists = 256

// List fills in a line's entries. A head that a horizon drops is left out only if it is gone.
// If the server does not answer, that is taken on trust, and the line is marked Unasked.
func (c Chains) List(ctx context.Context, l Line, now time.Time, gone Gone) (_ Line, err error) {
	until := now.UnixNano()
	if !l.Member.Active() { // which is what released cleaners thin it by
		until = l.Latest.Time
	}
	if l.Entries, l.Damage = c.Entries(ctx, l.Latest, until); len(l.Entries) == 0 || unlessDamage(l.Damage) != nil {
		return l, l.Damage
	}
	all := l.Entries
	if l.Entries, err = l.unswept(slices.Clone(all), gone); fault.Is(err, fault.Offline) {
		l.Entries, l.Unasked = append(slices.DeleteFunc(all[:len(all)-1], l.Claims.Trusted.Drops), l.Latest.entry(until)), err
		return l, nil
	}
	// A released program prunes its archive on any horizon's word. Its oldest head still lists the rest.
	for err == nil && l.Entries[0].Number > 1 && len(l.Lists) < maxLists && len(l.Entries) < maxEntries {
		oldest, opening := c.Open(ctx, l.Entries[0])
		earlier, listing := c.Entries(ctx, oldest, 0)
		if err = unlessDamage(opening, listing); err == nil && len(earlier) > 1 {
			earlier, err = l.unswept(earlier, gone)
		}
		if err != nil || len(earlier) < 2 {
			break
		}
		l.Entries, l.Lists = append(earlier[:len(earlier)-1], l.Entries...), append(l.Lists, oldest)
	}
	if fault.Is(err, fault.Offline) {
		l.Unasked, err = err, nil
	}
	return l, err
}

// unswept always keeps the last of the entries.
func (l Line) unswept(entries []Entry, gone Gone) ([]Entry, error) {
	dropped := slices.DeleteFunc(slices.Clone(entries[:len(entries)-1]), func(e Entry) bool { return !l.Claims.Any.Drops(e) })
	if len(dropped) == 0 {
		return entries, nil
	}
	swept, err := gone(dropped)
	return slices.DeleteFunc(entries, func(e Entry) bool {
		next := len(swept) > 0 && swept[0] == e
		if next {
			swept = swept[1:]
		}
		return next
	}), err
}

// unlessDamage returns the first error that is no damage.
func unlessDamage(errs ...error) error {
	for _, err := range errs {
		if err != nil && !fault.Is(err, fault.Damaged) {
			return err
		}
	}
	return nil
}

// maxTries bounds the search for a sound head next to a damaged one.
const maxTries = 64

// First returns the first of some heads that can be read, or the zero Latest if it takes too long to find.
func (c Chains) First(ctx context.Context, entries []Entry) (Latest, error) {
	for _, e := range entries[:min(len(entries), maxTries)] {
		if h, err := c.Open(ctx, e); !fault.Is(err, fault.Damaged) {
			return h, err
		}
	}
	return Latest{}, nil
}

// Stamp writes a time so that, given back as a TIME, it is not before itself.
func Stamp(t time.Time) string { return Exact(roundUp(t)) }

func roundUp(t time.Time) time.Time { return t.Add(time.Millisecond - 1).Truncate(time.Millisecond) }

// Exact writes a time in milliseconds, or in nanoseconds if it needs those.
func Exact(t time.Time) string {
	if t.Equal(roundUp(t)) {
		return t.Local().Format("2006-01-02T15:04:05.000Z07:00")
	}
	return t.Local().Format("2006-01-02T15:04:05.000000000Z07:00")
}
