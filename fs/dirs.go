package fs

import (
	"context"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

func (f *folder) OpenDir(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	switch {
	case f.strict.on():
		return f.do(cancel, &in.InHeader, f.strict.refresh)
	case f.kernel.KernelSettings().Flags64()&canSkipOpendir != 0:
		return fuse.ENOSYS
	}
	out.OpenFlags = fuse.FOPEN_CACHE_DIR | fuse.FOPEN_KEEP_CACHE
	return fuse.OK
}

func (f *folder) ReadDir(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.list(cancel, in, out, false)
}

func (f *folder) ReadDirPlus(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.list(cancel, in, out, true)
}

func (f *folder) list(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList, plus bool) fuse.Status {
	overhead := 24 + 7 // a dirent, and the most padding
	if plus {
		overhead += int(unsafe.Sizeof(fuse.EntryOut{}))
	}
	fits := func(count, nameBytes int) bool { return count*overhead+nameBytes <= int(in.Size) }
	return f.do(cancel, &in.InHeader, func(ctx context.Context) error {
		entries, err := f.volume.Metadata.List(ctx, inodes.Ino(in.NodeId), records.Cookie(in.Offset), plus, fits)
		for _, e := range entries {
			dirent := fuse.DirEntry{Name: e.Name, Ino: uint64(e.Stat.Number), Mode: uint32(e.Stat.Kind) << 12, Off: uint64(e.Cookie)}
			if !plus {
				out.AddDirEntry(dirent)
			} else if entry := out.AddDirLookupEntry(dirent); e.Referenced {
				f.entry(entry, e.Stat)
			}
		}
		return err
	})
}

func (f *folder) FsyncDir(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return f.Fsync(cancel, in)
}
