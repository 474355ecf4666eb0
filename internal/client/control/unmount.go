package control

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/disk"
)

// ErrNotServed means that no process serves the mount point with the volume open.
var ErrNotServed = errors.New("no process serves the mount point")

type released struct {
	Status  status.Report
	Process int // 0 if the mount point is not the owner's
}

var release = define("release", func(_ context.Context, o *Owner, path string) (r released, err error) {
	if m := o.mounted(); m != nil && m.Path() == path {
		r.Process = os.Getpid()
		r.Status, err = m.Release()
	}
	return r, err
})

// Unmount has the process that serves a mount end it, and returns what was left
// to publish once that process has let go.
func Unmount(ctx context.Context, m mountpoint.Mount) (status.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	dir := home.Dir(m.Source)
	r, err := release.remote(ctx, dir, m.Path)
	if errors.Is(err, errGone) || err == nil && r.Process == 0 {
		return r.Status, ErrNotServed
	} else if err != nil {
		return r.Status, err
	}
	waitWhile(ctx, func() bool { return running(r.Process) && locked(dir) })
	ctx, cancel = context.WithTimeout(ctx, 2*time.Second) // it may have more to close, such as quickstart's server
	defer cancel()
	waitWhile(ctx, func() bool { return running(r.Process) })
	return r.Status, nil
}

func waitWhile(ctx context.Context, condition func() bool) {
	for waiting := condition(); waiting; {
		waiting = pause(ctx) && condition()
	}
}

func locked(dir home.Dir) bool {
	lock, err := disk.Lock(string(dir))
	if err == nil {
		_ = lock.Close()
	}
	return errors.Is(err, disk.ErrLocked)
}

// running counts a process that only waits to be reaped as ended.
func running(pid int) bool {
	_, running := life(pid)
	return running
}
