package fs

import (
	"context"
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
)

func (f *folder) Lookup(cancel <-chan struct{}, header *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return f.do(cancel, header, func(ctx context.Context) error {
		if err := f.strict.refresh(ctx); err != nil {
			return err
		}
		st, err := f.volume.Metadata.Lookup(ctx, inodes.Ino(header.NodeId), name)
		if trust := f.strict.trust(); errors.Is(err, syscall.ENOENT) && trust > 0 { // node 0 has the kernel remember the absence
			out.SetEntryTimeout(trust)
			return nil
		}
		f.entry(out, st)
		return err
	})
}

// add answers a request that gives a node a name.
func (f *folder) add(cancel <-chan struct{}, header *fuse.InHeader, name string, out *fuse.EntryOut, work func(context.Context) (inodes.Stat, error)) fuse.Status {
	return f.change(cancel, header, func(ctx context.Context) error {
		return f.withName(ctx, header, header.NodeId, name, func(publish func(error) error) error {
			st, err := work(ctx)
			if err != nil {
				return err
			}
			if err = publish(nil); err != nil {
				f.volume.Files.Forget(st.Ino, 1)
			}
			f.entry(out, st)
			return err
		})
	})
}

func (f *folder) make(cancel <-chan struct{}, header *fuse.InHeader, name string, a records.Attr, umask uint32, target string, out *fuse.EntryOut) fuse.Status {
	a.Mode, a.UID, a.GID = a.Mode&0o7777, header.Uid, header.Gid
	return f.add(cancel, header, name, out, func(ctx context.Context) (inodes.Stat, error) {
		return f.volume.Metadata.Under(umask).Make(ctx, inodes.Ino(header.NodeId), name, a, []byte(target))
	})
}

func (f *folder) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.make(cancel, &in.InHeader, name, records.Attr{Kind: records.Directory, Mode: in.Mode}, in.Umask, "", out)
}

func (f *folder) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	a := records.Attr{Kind: records.Kind(in.Mode >> 12), Mode: in.Mode}
	if a.Kind == records.CharDevice || a.Kind == records.BlockDevice {
		if a.Device = in.Rdev; !f.config.RealOwners {
			return fuse.EPERM
		}
	}
	return f.make(cancel, &in.InHeader, name, a, in.Umask, "", out)
}

func (f *folder) Symlink(cancel <-chan struct{}, header *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.make(cancel, header, name, records.Attr{Kind: records.Symlink, Mode: 0o777}, 0, target, out)
}

func (f *folder) Link(cancel <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	f.collectMapped(inodes.Ino(in.Oldnodeid))
	return f.add(cancel, &in.InHeader, name, out, func(ctx context.Context) (inodes.Stat, error) {
		return f.volume.Metadata.Link(ctx, inodes.Ino(in.Oldnodeid), inodes.Ino(in.NodeId), name)
	})
}

func (f *folder) remove(cancel <-chan struct{}, header *fuse.InHeader, name string, directory bool) fuse.Status {
	return f.change(cancel, header, func(ctx context.Context) error {
		return f.publish(ctx, header, f.volume.Metadata.Remove(ctx, inodes.Ino(header.NodeId), name, directory))
	})
}

func (f *folder) Unlink(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return f.remove(cancel, header, name, false)
}

func (f *folder) Rmdir(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return f.remove(cancel, header, name, true)
}

// renameModes is indexed by the flags of renameat2(2).
var renameModes = [...]metadata.RenameMode{metadata.Replace, metadata.NoReplace, metadata.Exchange}

func (f *folder) Rename(cancel <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	if in.Flags >= uint32(len(renameModes)) {
		return fuse.EINVAL
	}
	return f.change(cancel, &in.InHeader, func(ctx context.Context) error {
		return f.withName(ctx, &in.InHeader, in.Newdir, to, func(publish func(error) error) error {
			return publish(f.volume.Metadata.Rename(ctx, inodes.Ino(in.NodeId), from, inodes.Ino(in.Newdir), to, renameModes[in.Flags]))
		})
	})
}
