package fs

import (
	"cmp"
	"slices"
)

// A lockOwner is whom the kernel names as a lock's holder: a process for fcntl's
// plain locks, and an open file description for OFD locks and flock.
type lockOwner uint64

type lockMode int

const (
	unlocked lockMode = iota
	readLock
	writeLock
)

// A lock covers the bytes from first to last, both included.
type lock struct {
	owner       lockOwner
	mode        lockMode
	first, last uint64
	flock       bool // those are independent of fcntl's

	pid uint32
	via handle
	// closing says that a descriptor of via has been closed, which may have been its last.
	closing bool
}

func (l lock) overlaps(m lock) bool {
	return l.flock == m.flock && l.first <= m.last && m.first <= l.last
}

func (l lock) excludes(m lock) bool {
	return l.owner != m.owner && l.overlaps(m) && min(l.mode, m.mode) != unlocked && max(l.mode, m.mode) == writeLock
}

// A lockSet is the locks on one file, by their first bytes.
type lockSet []lock

// blocker returns the first lock that is in the way of want.
func (s lockSet) blocker(want lock) (lock, bool) {
	if at := slices.IndexFunc(s, want.excludes); at >= 0 {
		return s[at], true
	}
	return lock{}, false
}

// with returns the set after want's owner has set its range to want's mode. The owner's
// other locks are cut back, or joined with it if they have that mode and touch it.
func (s lockSet) with(want lock) (next lockSet) {
	for _, l := range s {
		switch {
		case l.owner != want.owner || l.flock != want.flock:
			next = append(next, l)
		case l.mode == want.mode && l.first <= want.last+1 && want.first <= l.last+1:
			want.first, want.last = min(want.first, l.first), max(want.last, l.last)
		case !l.overlaps(want):
			next = append(next, l)
		default:
			before, after := l, l
			if before.last = want.first - 1; l.first < want.first {
				next = append(next, before)
			}
			if after.first = want.last + 1; want.last < l.last {
				next = append(next, after)
			}
		}
	}
	if want.mode != unlocked {
		next = append(next, want)
	}
	slices.SortStableFunc(next, func(a, b lock) int { return cmp.Compare(a.first, b.first) })
	return next
}
