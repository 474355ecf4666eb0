package fs

import (
	"cmp"
	"context"
	"errors"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

const canReplay = true

// A replayer turns steps into system calls. Each is made relative to the root of the mount,
// and can reach nothing outside it.
type replayer struct {
	answers *replayAnswers
	thread  *loneThread
	root    int
	opened  []int // during this step
}

// replay takes some steps. One that the kernel refuses raises no event, and has no other effect.
func replay(ctx context.Context, answers *replayAnswers, steps []replayStep) {
	r := &replayer{answers: answers, thread: startLoneThread()}
	defer r.thread.stop()
	answers.thread.Store(r.thread.id)
	defer answers.thread.Store(0)
	if r.thread.detach() != nil || r.thread.do(r.enter) != nil {
		return
	}
	for n := 0; n < len(steps) && ctx.Err() == nil; n++ {
		r.take(ctx, steps[n])
		r.release()
	}
	r.opened = append(r.opened, r.root)
	r.release()
}

// enter opens the mount's root, and proves that the thread's requests there reach the answers.
func (r *replayer) enter() (err error) {
	path := r.answers.config.Dir
	// Root may use a copy of the mount, which does not keep anyone from unmounting.
	if r.root, err = unix.OpenTree(unix.AT_FDCWD, path, unix.OPEN_TREE_CLONE); err != nil {
		if r.root, err = unix.Open(path, unix.O_PATH|unix.O_DIRECTORY, 0); err != nil {
			return err
		}
	}
	var st unix.Statx_t
	r.answers.heard.Store(false)
	err = unix.Statx(r.root, "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_BASIC_STATS, &st)
	if err != nil || !r.answers.heard.Load() || st.Ino != uint64(inodes.Root) {
		closeFD(r.root)
		return cmp.Or(err, error(refused))
	}
	return nil
}

func (r *replayer) release() {
	_ = r.thread.do(func() error {
		for _, fd := range r.opened {
			closeFD(fd)
		}
		return nil
	})
	r.opened = r.opened[:0]
	r.answers.shown.Clear()
}

// call makes a system call in a scene, or in none.
func (r *replayer) call(s *scene, call func() error) error {
	r.answers.scene.Store(s)
	defer r.answers.scene.Store(nil)
	return r.thread.do(call)
}

// open walks a path, and fails unless it leads to the given node.
func (r *replayer) open(s *scene, path string, id records.ID) (fd int, st unix.Statx_t, err error) {
	how := unix.OpenHow{Flags: unix.O_PATH | unix.O_NOFOLLOW, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS | unix.RESOLVE_NO_XDEV}
	err = r.call(s, func() (err error) {
		if fd, err = unix.Openat2(r.root, cmp.Or(path, "."), &how); err != nil {
			return err
		}
		r.opened = append(r.opened, fd)
		return unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_BASIC_STATS, &st)
	})
	if err == nil && st.Ino != uint64(inodes.NumberOf(id)) {
		err = refused
	}
	return fd, st, err
}

// find opens a link where it is now.
func (r *replayer) find(ctx context.Context, l records.Link) (int, unix.Statx_t, error) {
	path, err := r.answers.volume.Present(ctx).Path(l)
	if err != nil {
		return 0, unix.Statx_t{}, err
	}
	return r.open(nil, path, l.Node)
}

// parent opens the directory of a place. One that has been deleted is shown under a name for that moment.
func (r *replayer) parent(ctx context.Context, at records.Place) (int, error) {
	dir := records.Link{Node: at.Parent}
	fd, _, err := r.find(ctx, dir)
	if errors.Is(err, records.ErrUnplaced) {
		s := &scene{}
		s.Link, s.From = dir, records.Place{Name: scratchName, Kind: records.Directory}
		fd, _, err = r.open(s, scratchName, dir.Node)
		_, _, _ = r.open(nil, scratchName, dir.Node)
	}
	return fd, err
}

func (r *replayer) take(ctx context.Context, step replayStep) {
	ctx, cancel := context.WithTimeout(ctx, 10*maxReplayWait)
	defer cancel()
	switch step.op {
	case opLook:
		_, _, _ = r.find(ctx, step.Link)
	case opCreate:
		r.create(ctx, step.To)
	case opRemove:
		r.remove(ctx, step)
	case opRename:
		if r.rename(ctx, step) != nil {
			r.remove(ctx, replayStep{op: opRemove, Relink: records.Relink{Link: step.Link, From: step.From}})
			r.create(ctx, step.To)
		}
	case opWrite, opTouch:
		r.edit(ctx, step)
	}
	if step.From.Name != "" && step.op != opLook && !step.refilled { // or a watcher would take the name to be free
		r.create(ctx, step.From)
	}
}

// modified sets only the mtime, which raises IN_MODIFY. Setting both times raises IN_ATTRIB.
var (
	modified = []unix.Timespec{{Nsec: unix.UTIME_OMIT}, {Nsec: unix.UTIME_NOW}}
	touched  = []unix.Timespec{{Nsec: unix.UTIME_NOW}, {Nsec: unix.UTIME_NOW}}
)

// create raises the events for whatever has a name now, if anything has.
func (r *replayer) create(ctx context.Context, at records.Place) {
	o, found, err := r.answers.occupant(ctx, at)
	if err != nil || !found {
		return
	}
	dir, err := r.parent(ctx, at)
	if err != nil {
		return
	}
	s := &scene{}
	s.op, s.To = opCreate, at
	_ = r.call(s, func() error {
		if o.Kind == records.Directory {
			return unix.Mkdirat(dir, at.Name, 0o700)
		} else if o.Kind != records.Regular {
			return unix.Mknodat(dir, at.Name, unix.S_IFREG, 0)
		}
		fd, err := unix.Openat(dir, at.Name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		defer closeFD(fd)
		return unix.UtimesNanoAt(fd, "", modified, unix.AT_EMPTY_PATH)
	})
	if o.Kind == records.Directory {
		_, _, _ = r.find(ctx, o.Link)
	}
}

// forget has the kernel drop what it has cached under a name, as it does before any exclusive create.
func (r *replayer) forget(dir int, name string) {
	_ = r.call(&scene{}, func() error { return unix.Mknodat(dir, name, unix.S_IFREG, 0) })
}

// vacate makes the call that takes a node from its name, and again if the kernel's cache was in the way.
func (r *replayer) vacate(dir int, step replayStep, standIn bool, call func() error) (err error) {
	for range 4 {
		if err = r.call(&scene{replayStep: step, standIn: standIn}, call); err == nil || errors.Is(err, refused) || errors.Is(err, unix.EACCES) {
			break
		}
		standIn = standIn || errors.Is(err, unix.ESTALE) || errors.Is(err, unix.ELOOP) // the kernel cannot move its directory there
		r.forget(dir, step.From.Name)
	}
	return err
}

func (r *replayer) remove(ctx context.Context, step replayStep) {
	if r.answers.holds(ctx, &scene{replayStep: step}) != nil {
		return
	}
	dir, err := r.parent(ctx, step.From)
	if err != nil {
		return
	}
	flags, standIn := 0, false
	if step.From.Kind == records.Directory {
		// A call that is on its way into a directory which another has replaced must get ESTALE, to find that one.
		_, standIn, _ = r.answers.occupant(ctx, step.From)
		flags = unix.AT_REMOVEDIR
	}
	_ = r.vacate(dir, step, standIn, func() error { return unix.Unlinkat(dir, step.From.Name, flags) })
}

func (r *replayer) rename(ctx context.Context, step replayStep) error {
	if err := r.answers.holds(ctx, &scene{replayStep: step}); err != nil {
		return err
	}
	from, err := r.parent(ctx, step.From)
	if err != nil {
		return err
	}
	to, err := r.parent(ctx, step.To)
	if err != nil {
		return err
	}
	// The kernel has one entry for a directory, and cannot take that back to another parent during a rename.
	err = r.vacate(from, step, crosses(step.Relink), func() error {
		return unix.Renameat2(from, step.From.Name, to, step.To.Name, unix.RENAME_NOREPLACE)
	})
	if step.To.Kind == records.Directory { // programs that are in it get their path from that entry
		_, _, _ = r.find(ctx, step.Link)
	}
	return err
}

func (r *replayer) edit(ctx context.Context, step replayStep) {
	fd, st, err := r.find(ctx, step.Link)
	if err != nil {
		return
	}
	_ = r.call(nil, func() error {
		if step.op == opTouch {
			return unix.UtimesNanoAt(fd, "", touched, unix.AT_EMPTY_PATH)
		}
		err := unix.UtimesNanoAt(fd, "", modified, unix.AT_EMPTY_PATH)
		// This raises IN_CLOSE_WRITE. A program could not be started meanwhile, so those go without.
		if err == nil && unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_MODE, &st) == nil && st.Mode&(unix.S_IFMT|0o111) == unix.S_IFREG {
			if fd, err = unix.Open("/proc/thread-self/fd/"+strconv.Itoa(fd), unix.O_WRONLY|unix.O_NONBLOCK, 0); err == nil {
				closeFD(fd)
			}
		}
		return err
	})
}
