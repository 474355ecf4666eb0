package fs

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/client/transfer"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// A folder turns FUSE requests into calls of a volume. A node id is the volume's Ino.
type folder struct {
	fuse.RawFileSystem // answers ENOSYS

	volume   *volume.Volume
	device   backend
	config   Config
	mounter  fuse.Owner
	notifier *notifier
	replay   *replayQueue
	kernel   *fuse.Server
	locks    *lockTable
	team     *teamLocks
	refused  refusals
	handles  atomic.Uint64 // how many have been given out
	strict   strictness

	ctx    context.Context
	stop   context.CancelFunc
	gate   sync.RWMutex // held shared by each request
	closed bool
}

func newFolder(v *volume.Volume, d backend, config Config) *folder {
	f := &folder{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		volume:        v,
		device:        d,
		config:        config,
		mounter:       fuse.Owner{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid())},
	}
	f.replay = newReplayQueue(f)
	f.notifier = newNotifier(f.replay.add)
	f.strict = strictness{d, f.notifier}
	f.team = &teamLocks{locker: d.Locker(), strict: f.strict, openers: map[handle]opener{}}
	f.locks = newLockTable(f.team.changed)
	f.notifier.names.Store(!d.Strict())
	f.ctx, f.stop = context.WithCancel(context.Background())
	return f
}

func (f *folder) Init(server *fuse.Server) {
	f.kernel = server
	f.volume.Files.Watch(f.notifier)
	go f.notifier.run(f.ctx, server)
	f.replay.start(f.ctx)
	go func() {
		f.gate.RLock()
		defer f.gate.RUnlock()
		f.volume.Prefetcher.Run(transfer.Background(f.ctx))
	}()
}

// close returns once no request uses the volume, and none will.
func (f *folder) close() {
	f.stop()
	f.replay.running.Wait()
	f.gate.Lock()
	defer f.gate.Unlock()
	f.closed = true
}

func (f *folder) attr(out *fuse.Attr, st inodes.Stat) {
	f.notifier.dropEnd(f.kernel, st.Ino)
	*out = fuse.Attr{
		Ino: uint64(st.Number), Mode: uint32(st.Kind)<<12 | st.Mode, Nlink: st.Links, Rdev: st.Device, Owner: f.mounter,
		Size: uint64(st.Size), Blocks: uint64(st.Stored+511) / 512, Blksize: 128 << 10,
		Atime: uint64(st.Atime.Seconds), Atimensec: st.Atime.Nanos,
		Mtime: uint64(st.Mtime.Seconds), Mtimensec: st.Mtime.Nanos,
		Ctime: uint64(st.Ctime.Seconds), Ctimensec: st.Ctime.Nanos,
	}
	if f.config.RealOwners {
		out.Owner = fuse.Owner{Uid: st.UID, Gid: st.GID}
	}
}

func (f *folder) entry(out *fuse.EntryOut, st inodes.Stat) {
	out.NodeId, out.Generation = uint64(st.Ino), uint64(st.Generation)
	trust := f.strict.trust()
	out.SetEntryTimeout(trust)
	out.SetAttrTimeout(trust)
	f.attr(&out.Attr, st)
}

func (f *folder) stat(ctx context.Context, ino inodes.Ino, out *fuse.AttrOut) error {
	st, err := f.volume.Metadata.Stat(ctx, ino)
	if !st.Replaced {
		out.SetTimeout(f.strict.trust())
	}
	f.attr(&out.Attr, st)
	return err
}

func (f *folder) Forget(node, references uint64) { f.volume.Files.Forget(inodes.Ino(node), references) }

func (f *folder) GetAttr(cancel <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	ino := inodes.Ino(in.NodeId)
	return f.do(cancel, &in.InHeader, func(ctx context.Context) error {
		if err := f.stat(ctx, ino, out); err != nil || !out.IsDir() || !f.strict.late() {
			return err
		}
		f.strict.enter(ctx)
		return f.stat(ctx, ino, out)
	})
}

func (f *folder) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	ino, has := inodes.Ino(in.NodeId), func(bits uint32) bool { return in.Valid&bits != 0 }
	return f.change(cancel, &in.InHeader, func(ctx context.Context) (err error) {
		// The kernel sends chown(-1, -1) with no bits at all.
		err = f.dropPrivileges(ctx, &in.Caller, ino, has(fuse.FATTR_KILL_SUIDGID) && !has(fuse.FATTR_MODE) || in.Valid&^fuse.FATTR_FH == 0)
		if has(fuse.FATTR_SIZE) && err == nil {
			held := has(fuse.FATTR_FH) && handle(in.Fh).writes()
			if err = f.volume.Files.Truncate(ctx, ino, int64(in.Size), held); !held {
				err = f.publish(ctx, &in.InHeader, err)
			}
		}
		if c := changeOf(in); err == nil && (c != metadata.Change{} || !has(fuse.FATTR_SIZE)) {
			err = f.publish(ctx, &in.InHeader, f.volume.Metadata.SetAttr(ctx, ino, c))
		}
		if f.expireSuccessor(ino); err != nil {
			return err
		}
		return f.stat(ctx, ino, out)
	})
}

// expireSuccessor follows a change of attributes. The kernel does not know that a
// replaced version shares them with the newest.
func (f *folder) expireSuccessor(ino inodes.Ino) {
	if newer, ok := f.volume.Files.Successor(ino); ok {
		f.expireAttr(newer)
	}
}

func changeOf(in *fuse.SetAttrIn) (c metadata.Change) {
	now, has := records.TimeOf(time.Now()), func(bits uint32) bool { return in.Valid&bits != 0 }
	if has(fuse.FATTR_MODE) {
		c.Mode = new(in.Mode & 0o7777)
	}
	if has(fuse.FATTR_UID) {
		c.UID = new(in.Uid)
	}
	if has(fuse.FATTR_GID) {
		c.GID = new(in.Gid)
	}
	if has(fuse.FATTR_ATIME_NOW) {
		c.Atime = &now
	} else if has(fuse.FATTR_ATIME) {
		c.Atime = &records.Time{Seconds: int64(in.Atime), Nanos: in.Atimensec}
	}
	switch {
	case has(fuse.FATTR_SIZE): // truncating moves the time itself, and only once the content is sealed
	case has(fuse.FATTR_MTIME_NOW):
		c.Mtime = &now
	case has(fuse.FATTR_MTIME):
		c.Mtime = &records.Time{Seconds: int64(in.Mtime), Nanos: in.Mtimensec}
	}
	return c
}

func (f *folder) Readlink(cancel <-chan struct{}, header *fuse.InHeader) (target []byte, status fuse.Status) {
	status = f.do(cancel, header, func(ctx context.Context) (err error) {
		if target, err = f.volume.Metadata.Readlink(ctx, inodes.Ino(header.NodeId)); len(target) >= os.Getpagesize() {
			target, err = nil, syscall.ENAMETOOLONG
		}
		return err
	})
	return target, status
}

func (f *folder) StatFs(cancel <-chan struct{}, header *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	const unit, files = 4096, 1 << 40
	return f.do(cancel, header, func(context.Context) error {
		space, err := f.device.Space()
		*out = fuse.StatfsOut{
			Bsize: unit, Frsize: unit, NameLen: records.MaxName, Files: files, Ffree: files,
			Blocks: uint64(space.Total / unit), Bfree: uint64(space.Free / unit), Bavail: uint64(space.Free / unit),
		}
		return err
	})
}
