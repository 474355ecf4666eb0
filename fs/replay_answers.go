package fs

import (
	"context"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// replayAnswers stand between the kernel and a folder. They answer the replaying thread, and pass all else on.
//
// They only read the volume, and never refresh it. What they make up has a timeout of zero, so the kernel
// asks again before it shows that to any program, and then gets the truth. They check a replay against the
// present while the kernel holds the directory's lock, so no event contradicts one of a program's own.
type replayAnswers struct {
	*folder
	thread   atomic.Uint32 // 0 if there is none
	scene    atomic.Pointer[scene]
	heard    atomic.Bool // the thread has asked for attributes
	standIns atomic.Uint64
	shown    sync.Map // the Stats that were made up in this step, by node id
}

// A scene is what the thread is shown during one system call. With none, it is shown the truth.
// In one with opLook, it finds only a node that the step names, and nothing succeeds.
type scene struct {
	replayStep
	// standIn says to show no node that the kernel knows, and so to leave that one's own watches out.
	standIn bool
	// looked says that the kernel has asked for From, and so acts on what it was shown, not on what it had cached.
	looked atomic.Bool
}

const (
	// firstStandIn begins the node ids of stand-ins, which no Ino reaches.
	firstStandIn = inodes.FirstSpare | inodes.FirstSpare>>1
	// replayHandle is no handle of a program.
	replayHandle = 0
	// maxReplayWait bounds how long a replay holds the kernel's locks for want of a block.
	maxReplayWait = 500 * time.Millisecond
	// refused ends a replay that the present has overtaken.
	refused = syscall.ECANCELED
)

func (a *replayAnswers) replays(header *fuse.InHeader) bool {
	return header.Pid != 0 && header.Pid == a.thread.Load()
}

// answer runs the work for a request of the thread.
func (a *replayAnswers) answer(work func(context.Context, *scene) error) fuse.Status {
	ctx, cancel := context.WithTimeout(a.ctx, maxReplayWait)
	defer cancel()
	switch err := work(ctx, a.scene.Load()).(type) { //nolint:errorlint // as in status
	case nil:
		return fuse.OK
	case syscall.Errno:
		return fuse.Status(err)
	}
	return fuse.Status(refused)
}

// occupant returns what has a name now.
func (a *replayAnswers) occupant(ctx context.Context, at records.Place) (o records.Occupant, found bool, err error) {
	err = a.volume.Files.Do(ctx, func(s *openfiles.Step) (err error) {
		o, found, err = s.Tx.Child(at.Parent, at.Name)
		return err
	})
	return o, found, err
}

// holds fails unless the present agrees with a removal or a rename.
func (a *replayAnswers) holds(ctx context.Context, s *scene) error {
	at := s.From
	if s.op == opRename {
		at = s.To
	}
	if o, found, err := a.occupant(ctx, at); err != nil || (found && o.Link == s.Link) != (s.op == opRename) {
		return refused
	}
	return nil
}

func (a *replayAnswers) madeUp(id records.ID, kind records.Kind) inodes.Stat {
	attr := records.Attr{Kind: kind, Mode: 0o700, UID: a.mounter.Uid, GID: a.mounter.Gid}
	return inodes.Stat{Number: inodes.NumberOf(id), Meta: records.Meta{Attr: attr, Links: 1}}
}

// show answers with a node for the moment. One with no Ino becomes a stand-in.
func (a *replayAnswers) show(out *fuse.EntryOut, st inodes.Stat) {
	if st.Ino == 0 {
		st.Ino = firstStandIn + inodes.Ino(a.standIns.Add(1))
	}
	a.shown.Store(uint64(st.Ino), st)
	out.NodeId, out.Generation = uint64(st.Ino), uint64(st.Generation)
	a.attr(&out.Attr, st)
}

// former returns the node that was at From. It has no Ino if a stand-in must do: the kernel
// would take a removal for the end of a node that has other names, or has come back.
func (a *replayAnswers) former(ctx context.Context, s *scene) (st inodes.Stat, err error) {
	err = a.volume.Files.Do(ctx, func(step *openfiles.Step) error {
		st = a.madeUp(s.Node, s.From.Kind)
		n, err := step.Tx.Node(s.Node)
		in := step.Inodes.Find(s.Node)
		if err != nil || in == nil || s.standIn || n.Exists() != (s.op == opRename) {
			return err
		}
		if now, err := step.Stat(in.Ino); err == nil { // an open file must keep its size
			st.Meta, st.Links = now.Meta, max(now.Links, 1)
		} else if n.Exists() {
			return err
		}
		if st.Kind == s.From.Kind {
			in.Recall(s.op == opRemove && st.Kind == records.Directory)
			st.Ino, st.Generation = in.Ino, in.Generation
		}
		return nil
	})
	return st, err
}

func (a *replayAnswers) Lookup(cancel <-chan struct{}, header *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if !a.replays(header) {
		status := a.folder.Lookup(cancel, header, name, out)
		if s := a.scene.Load(); s != nil && s.From.Name == name { // or a program that polls could keep the thread from asking
			out.SetEntryTimeout(0)
		}
		return status
	}
	dir := inodes.Ino(header.NodeId)
	return a.answer(func(ctx context.Context, s *scene) error {
		switch {
		case s == nil:
			st, err := a.volume.Metadata.Lookup(ctx, dir, name)
			if err == nil {
				a.entry(out, st)
			}
			return err
		case name != s.From.Name, dir < firstStandIn && spotOf(s.To) == spot{a.volume.Files.ID(dir), name}:
			return syscall.ENOENT
		}
		if err := a.holds(ctx, s); err != nil {
			return err
		}
		st, err := a.former(ctx, s)
		if err == nil {
			a.show(out, st)
			s.looked.Store(true)
		}
		return err
	})
}

// attributes answers with the true ones if there are any. trusted lets the kernel keep those.
func (a *replayAnswers) attributes(node uint64, trusted bool, out *fuse.AttrOut) fuse.Status {
	return a.answer(func(ctx context.Context, _ *scene) error {
		st, err := a.volume.Metadata.Stat(ctx, inodes.Ino(node))
		if shown, ok := a.shown.Load(node); ok && err != nil {
			st = shown.(inodes.Stat)
		} else if err != nil {
			return err
		} else if trusted && !st.Replaced {
			out.SetTimeout(a.strict.trust())
		}
		a.attr(&out.Attr, st)
		return nil
	})
}

func (a *replayAnswers) GetAttr(cancel <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.GetAttr(cancel, in, out)
	}
	a.heard.Store(true)
	return a.attributes(in.NodeId, true, out)
}

func (a *replayAnswers) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.SetAttr(cancel, in, out)
	}
	return a.attributes(in.NodeId, false, out) // the kernel takes these even after a later notice
}

// created answers for whatever has the name now. A directory is shown itself, as a program may be in it already.
func (a *replayAnswers) created(header *fuse.InHeader, name string, directory bool, out *fuse.EntryOut) fuse.Status {
	return a.answer(func(ctx context.Context, s *scene) error {
		if s == nil || s.op != opCreate {
			return refused
		}
		o, found, err := a.occupant(ctx, s.To)
		if err != nil || !found || (o.Kind == records.Directory) != directory {
			return refused
		}
		st := a.madeUp(o.Node, records.Regular)
		if directory {
			if st, err = a.volume.Metadata.Lookup(ctx, inodes.Ino(header.NodeId), name); err != nil {
				return err
			}
		}
		a.show(out, st)
		return nil
	})
}

func (a *replayAnswers) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.Mkdir(cancel, in, name, out)
	}
	return a.created(&in.InHeader, name, true, out)
}

func (a *replayAnswers) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.Mknod(cancel, in, name, out)
	}
	return a.created(&in.InHeader, name, false, out)
}

// replayOpen leaves the cache and the other handles of a file alone.
var replayOpen = fuse.OpenOut{Fh: replayHandle, OpenFlags: fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_NOFLUSH}

func (a *replayAnswers) Create(cancel <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.Create(cancel, in, name, out)
	}
	out.OpenOut = replayOpen
	return a.created(&in.InHeader, name, false, &out.EntryOut)
}

func (a *replayAnswers) Open(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.Open(cancel, in, out)
	}
	*out = replayOpen
	return fuse.OK
}

func (a *replayAnswers) Flush(cancel <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.Flush(cancel, in)
	}
	return fuse.OK
}

func (a *replayAnswers) Release(cancel <-chan struct{}, in *fuse.ReleaseIn) {
	if in.Fh != replayHandle {
		a.folder.Release(cancel, in)
	}
}

// vacated answers a removal or a rename.
func (a *replayAnswers) vacated(op replayOp) fuse.Status {
	return a.answer(func(ctx context.Context, s *scene) error {
		if s == nil || s.op != op || !s.looked.Load() {
			return syscall.EAGAIN
		}
		return a.holds(ctx, s)
	})
}

func (a *replayAnswers) Unlink(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	if !a.replays(header) {
		return a.folder.Unlink(cancel, header, name)
	}
	return a.vacated(opRemove)
}

func (a *replayAnswers) Rmdir(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	if !a.replays(header) {
		return a.folder.Rmdir(cancel, header, name)
	}
	return a.vacated(opRemove)
}

func (a *replayAnswers) Rename(cancel <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	if !a.replays(&in.InHeader) {
		return a.folder.Rename(cancel, in, from, to)
	}
	return a.vacated(opRename)
}
