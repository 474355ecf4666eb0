package fs

import (
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/folder/records"
)

const (
	// maxLocks bounds the ranges on one file.
	maxLocks = 1 << 16
	// releaseDelay is how long a request waits for the release of a handle that is in
	// its way and may be closed. The kernel lets close return before it reports that.
	releaseDelay = 200 * time.Millisecond
)

// A lockTable has the flock and fcntl locks of this device's programs. The kernel's
// own go by node id, and so would not hold between two versions of a file.
type lockTable struct {
	// changed hears of each change to a file's locks, under mu.
	changed func(records.ID, lockSet)

	mu      sync.Mutex
	files   map[records.ID]lockSet
	waiting map[*waiter]bool
}

// A waiter is a request that has met a lock.
type waiter struct {
	file records.ID
	want lock
	wake chan struct{} // the file's locks have changed
}

func newLockTable(changed func(records.ID, lockSet)) *lockTable {
	return &lockTable{changed: changed, files: map[records.ID]lockSet{}, waiting: map[*waiter]bool{}}
}

// update needs t.mu.
func (t *lockTable) update(file records.ID, locks lockSet) {
	if t.files[file] = locks; len(locks) == 0 {
		delete(t.files, file)
	}
	t.changed(file, locks)
	for w := range t.waiting {
		if w.file == file {
			close(w.wake)
			delete(t.waiting, w)
		}
	}
}

// closed follows the close of any descriptor, by the process that is owner.
func (t *lockTable) closed(file records.ID, owner lockOwner, via handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n, l := range t.files[file] {
		t.files[file][n].closing = l.closing || l.via == via
	}
	t.drop(file, func(l lock) bool { return l.owner == owner && !l.flock })
}

// released follows the end of an open file description.
func (t *lockTable) released(file records.ID, via handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drop(file, func(l lock) bool { return l.via == via })
}

func (t *lockTable) drop(file records.ID, ended func(lock) bool) {
	if locks := t.files[file]; slices.ContainsFunc(locks, ended) {
		t.update(file, slices.DeleteFunc(locks, ended))
	}
}

// holds reports whether want's owner has a lock on a file. It first gives up one that flock(2) is to make exclusive.
func (t *lockTable) holds(file records.ID, want lock) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drop(file, func(l lock) bool { return l.flock && want.flock && l.owner == want.owner && l.mode < want.mode })
	return slices.ContainsFunc(t.files[file], func(l lock) bool { return l.owner == want.owner })
}

// processes returns those that have locks on a file.
func (t *lockTable) processes(file records.ID) (pids []uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.files[file] {
		pids = append(pids, l.pid)
	}
	return pids
}

// blocker returns a lock that is in the way of want.
func (t *lockTable) blocker(file records.ID, want lock) (lock, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.awaitReleases(file, want)
	return t.files[file].blocker(want)
}

// set takes, changes or gives up a lock. If another is in the way it gives EAGAIN,
// or with wait set waits for it, until interrupted is closed.
func (t *lockTable) set(file records.ID, want lock, wait bool, interrupted <-chan struct{}) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if want.flock && slices.ContainsFunc(t.files[file], func(l lock) bool { return l.flock && l.owner == want.owner && l.mode != want.mode }) {
		t.drop(file, func(l lock) bool { return l.flock && l.owner == want.owner }) // as flock(2) converts
	}
	if !wait {
		t.awaitReleases(file, want)
	}
	for {
		holder, blocked := t.files[file].blocker(want)
		switch {
		case !blocked:
			next := t.files[file].with(want)
			if len(next) > maxLocks {
				return syscall.ENOLCK
			}
			t.update(file, next)
			return nil
		case !wait:
			return syscall.EAGAIN
		case t.deadlocks(want, holder):
			return syscall.EDEADLK
		case !t.await(file, want, interrupted, nil):
			return syscall.EINTR
		}
	}
}

// await lets go of t.mu until the file's locks change, and reports whether they have.
func (t *lockTable) await(file records.ID, want lock, interrupted <-chan struct{}, timeout <-chan time.Time) (changed bool) {
	w := &waiter{file, want, make(chan struct{})}
	t.waiting[w] = true
	t.mu.Unlock()
	select {
	case <-w.wake:
		changed = true
	case <-interrupted:
	case <-timeout:
	}
	t.mu.Lock()
	delete(t.waiting, w)
	return changed
}

// awaitReleases waits while only locks that may have ended are in the way of want.
// Those that outlast the wait are not waited for again.
func (t *lockTable) awaitReleases(file records.ID, want lock) {
	doubtful := func() bool {
		_, blocked := t.files[file].blocker(want)
		return blocked && !slices.ContainsFunc(t.files[file], func(l lock) bool { return l.excludes(want) && !l.closing })
	}
	if !doubtful() {
		return
	}
	for timeout := time.After(releaseDelay); doubtful(); {
		if t.await(file, lock{}, nil, timeout) {
			continue
		}
		for n, l := range t.files[file] {
			t.files[file][n].closing = l.closing && !l.excludes(want)
		}
		return
	}
}

// deadlocks reports whether holder waits, perhaps through others, for want's owner.
// As in the kernel, that leaves out flock. Two owners in one process are OFD locks,
// which another of its threads may yet give up.
func (t *lockTable) deadlocks(want, holder lock) bool {
	if want.flock || holder.pid == want.pid {
		return false
	}
	for range len(t.waiting) {
		waits := false
		for w := range t.waiting {
			if w.want.owner == holder.owner && !w.want.flock {
				holder, waits = t.files[w.file].blocker(w.want)
				break
			}
		}
		if !waits || holder.owner == want.owner {
			return waits
		}
	}
	return false
}
