package fs

import (
	"context"
	"time"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
)

const (
	// strictOutage is how long programs wait for a server that has gone, as it may be
	// restarting, or handing over to a standby.
	strictOutage = 20 * time.Second
	// strictTimeout bounds a strict mount's look at the server.
	strictTimeout = 30 * time.Second
	// maxSettle bounds the wait for notices, which may need a lock that the waiting request holds.
	maxSettle = 250 * time.Millisecond
)

// strictness is all in which a strict mount differs. The setting may change at any time.
type strictness struct {
	device   backend
	notifier *notifier
}

func (s strictness) on() bool { return s.device.Strict() }

// trust returns how long the kernel may cache. It hears of every change, so that is long.
func (s strictness) trust() time.Duration {
	if s.on() {
		return 0
	}
	if !s.notifier.names.Load() {
		s.notifier.names.Store(true)
	}
	return 24 * time.Hour
}

// persist runs work that may be repeated, and has it wait out a short outage.
func (s strictness) persist(ctx context.Context, work func() error) error {
	if !s.on() {
		return work()
	}
	return s.device.Persist(ctx, strictOutage, work)
}

// refresh precedes a look at the folder. A halted volume stays readable as it is.
func (s strictness) refresh(ctx context.Context) error {
	if !s.on() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, strictTimeout)
	defer cancel()
	if err := s.persist(ctx, func() error { return s.device.Refresh(ctx) }); s.device.Halted() == nil {
		return err
	}
	return nil
}

// publish follows a change, unless that has failed. If publishing fails, the
// change stays, and goes up later.
func (s strictness) publish(ctx context.Context, failure error) error {
	if failure != nil || !s.on() {
		return failure
	}
	return s.persist(ctx, func() error { return s.device.Publish(ctx) })
}

// late reports whether the mount has turned strict after the kernel had cached names and listings.
// The kernel does not ask for those again, but it does ask for the attributes of each directory
// on a path, once they have expired.
func (s strictness) late() bool { return s.on() && s.notifier.names.Load() }

// expireAll is for a mount that may just have turned strict.
func (s strictness) expireAll(ctx context.Context, files *openfiles.Table) {
	if !s.late() {
		return
	}
	var known []inodes.Ino
	files.Locked(func(step *openfiles.Step) {
		for _, in := range step.Inodes.All() {
			known = append(known, in.Ino)
		}
	})
	for _, ino := range known {
		s.notifier.NodeChanged(ino, false)
	}
	s.notifier.settle(ctx)
}

// enter brings what the kernel has cached up to date, as a path leads into a directory of a
// late mount. It fails nothing, so that the mount point can be found offline.
func (s strictness) enter(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, strictTimeout)
	defer cancel()
	if s.device.Refresh(ctx) == nil {
		ctx, cancel := context.WithTimeout(ctx, maxSettle)
		defer cancel()
		s.notifier.settle(ctx)
	}
}
