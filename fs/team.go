package fs

import (
	"context"
	"errors"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/claims"
	"github.com/faustfs/faustfs/internal/client/locking"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/wait"
)

// nameTimeout outlasts the claim of a device that has vanished.
const nameTimeout = claims.Expiry + 30*time.Second

// teamLocks extend a strict mount's locks, and its making of names, to the other members.
type teamLocks struct {
	locker *locking.Locker // nil for a past state
	strict strictness
	// renewing keeps a second program from reading before the kernel has dropped what the first has renewed.
	renewing wait.Mutex

	mu      sync.Mutex
	openers map[handle]opener
}

// An opener is who has opened a file.
type opener struct {
	ino   inodes.Ino
	group int // of processes
}

func (t *teamLocks) on() bool {
	return t.locker != nil && t.strict.on() && t.locker.Usable() == nil && t.strict.device.Halted() == nil
}

var modes = [...]claims.Mode{unlocked: claims.None, readLock: claims.Shared, writeLock: claims.Exclusive}

func rangeOf(l lock) claims.Range {
	return claims.Range{Mode: modes[l.mode], First: l.first, Last: l.last, Flock: l.flock}
}

// changed hears of the locks that programs have.
func (t *teamLocks) changed(file records.ID, locks lockSet) {
	if t.locker != nil && t.locker.Active() {
		ranges := make([]claims.Range, len(locks))
		for n, l := range locks {
			ranges[n] = rangeOf(l)
		}
		t.locker.Use(claims.Key(file), ranges)
	}
}

func lockErrno(err error) error {
	switch {
	case errors.Is(err, claims.ErrBusy):
		return syscall.EAGAIN
	case errors.Is(err, claims.ErrDeadlock):
		return syscall.EDEADLK
	case errors.Is(err, claims.ErrLost):
		return syscall.EIO
	case errors.Is(err, claims.ErrTooMany), fault.Is(err, fault.Offline):
		return syscall.ENOLCK
	}
	return err
}

func (t *teamLocks) claim(ctx context.Context, w claims.Want) (leave func(), err error) {
	err = t.strict.persist(ctx, func() (err error) {
		leave, err = t.locker.Acquire(ctx, w)
		return err
	})
	return leave, err
}

// claimFile keeps other members from a file until leave, and then while programs have locks on it.
func (t *teamLocks) claimFile(ctx context.Context, file records.ID, want lock, holder, waits bool, interrupted <-chan struct{}) (leave func(), err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if waits {
		go func() {
			select {
			case <-interrupted:
				cancel()
			case <-ctx.Done():
			}
		}()
	}
	if leave, err = t.claim(ctx, claims.Want{Key: claims.Key(file), Mode: modes[want.mode], Try: !waits, Holder: holder}); err != nil && ctx.Err() != nil {
		return nil, syscall.EINTR
	}
	return leave, lockErrno(err)
}

// blocker returns another member's lock that is in the way of want. No process here has it, so its pid is 0.
func (t *teamLocks) blocker(ctx context.Context, file records.ID, want lock) (l lock, err error) {
	err = t.strict.persist(ctx, func() error {
		r, err := t.locker.Blocker(ctx, claims.Key(file), rangeOf(want))
		if r.Mode > claims.None {
			last := min(r.Last, claims.WholeFile(r.Mode).Last)
			l = lock{mode: min(lockMode(r.Mode), writeLock), first: min(r.First, last), last: last}
		}
		return err
	})
	return l, lockErrno(err)
}

// withName runs work, which gives a name to a node and publishes that, while no other member can do the same.
func (f *folder) withName(ctx context.Context, header *fuse.InHeader, dir uint64, name string, work func(publish func(error) error) error) error {
	t, publish := f.team, func(failure error) error { return f.publish(ctx, header, failure) }
	if !t.on() {
		return work(publish)
	}
	id := f.volume.Files.ID(inodes.Ino(dir))
	hash := crypto.Sum(append(id[:], name...))
	key := claims.Key(hash[:])
	waiting, cancel := context.WithTimeout(ctx, nameTimeout)
	defer cancel()
	leave, err := t.claim(waiting, claims.Want{Key: key, Mode: claims.Exclusive, Brief: true})
	if err != nil {
		return err
	}
	defer leave()
	if err := f.fence(header); err != nil { // the wait may have been long
		return err
	}
	return work(func(failure error) error {
		if err := publish(failure); err != nil || !slices.Contains(t.locker.Lost(), key) {
			return err
		}
		return syscall.EIO // another member may have got the name too
	})
}

func (t *teamLocks) opened(h handle, ino inodes.Ino, thread uint32) {
	if group, err := groupOf(thread, t.on()); err == nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.openers[h] = opener{ino, group}
	}
}

func groupOf(thread uint32, wanted bool) (int, error) {
	if !wanted || thread == 0 {
		return 0, syscall.ESRCH
	}
	return syscall.Getpgid(int(thread))
}

func (t *teamLocks) released(h handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.openers, h)
}

// concerns tells the open files that a lock brings up to date: the locked one, and those of the program
// that takes it, which it may guard by a lock file.
func (t *teamLocks) concerns(file records.ID, thread uint32) func(records.ID, inodes.Ino) bool {
	return func(id records.ID, ino inodes.Ino) bool {
		group, err := groupOf(thread, id != file)
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, o := range t.openers {
			if err == nil && o == (opener{ino, group}) {
				return true
			}
		}
		return id == file
	}
}

// fence refuses a change to a file whose lock is lost, and any change by a program that held it:
// a database would write a journal that undoes the next holder's work.
func (t *teamLocks) fence(thread uint32, file func() records.ID, holders func(records.ID) []uint32) error {
	if t.locker == nil {
		return nil
	}
	for _, key := range t.locker.Lost() {
		held := holders(records.ID(key))
		if file() == records.ID(key) || slices.ContainsFunc(lineageOf(thread), func(pid uint32) bool { return slices.Contains(held, pid) }) {
			return syscall.EIO
		}
	}
	return nil
}
