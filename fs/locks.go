package fs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
)

func lockOf(in *fuse.LkIn) lock {
	l := lock{
		owner: lockOwner(in.Owner), first: in.Lk.Start, last: in.Lk.End, flock: in.LkFlags&fuse.LK_FLOCK != 0,
		pid: in.Lk.Pid, via: handle(in.Fh),
	}
	switch in.Lk.Typ {
	case syscall.F_RDLCK:
		l.mode = readLock
	case syscall.F_WRLCK:
		l.mode = writeLock
	}
	return l
}

func (f *folder) GetLk(_ <-chan struct{}, in *fuse.LkIn, out *fuse.LkOut) fuse.Status {
	l, _ := f.locks.blocker(f.volume.Files.Number(inodes.Ino(in.NodeId)), lockOf(in))
	types := [...]uint32{unlocked: syscall.F_UNLCK, readLock: syscall.F_RDLCK, writeLock: syscall.F_WRLCK}
	out.Lk = fuse.FileLock{Start: l.first, End: l.last, Typ: types[l.mode], Pid: l.pid}
	return fuse.OK
}

func (f *folder) SetLk(_ <-chan struct{}, in *fuse.LkIn) fuse.Status {
	return f.status(f.locks.set(f.volume.Files.Number(inodes.Ino(in.NodeId)), lockOf(in), false, nil))
}

// SetLkw ends for any signal, unlike other requests. The kernel starts it again if the handler asks for that.
func (f *folder) SetLkw(cancel <-chan struct{}, in *fuse.LkIn) fuse.Status {
	return f.status(f.locks.set(f.volume.Files.Number(inodes.Ino(in.NodeId)), lockOf(in), true, cancel))
}
