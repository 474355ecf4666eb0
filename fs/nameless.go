package fs

import (
	"context"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// Tmpfile is open(2) with O_TMPFILE. There is nothing to claim or to publish before the link.
func (f *folder) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	a := records.Attr{Mode: in.Mode & 0o7777, UID: in.Uid, GID: in.Gid}
	return f.change(cancel, &in.InHeader, func(ctx context.Context) error {
		st, err := f.volume.Metadata.Under(in.Umask).CreateNameless(ctx, inodes.Ino(in.NodeId), a, f.opened(&out.OpenOut, in.Flags))
		if err == nil {
			f.team.opened(handle(out.Fh), st.Ino, in.Pid)
			f.entry(&out.EntryOut, st)
		}
		return err
	})
}

// collectMapped has the kernel write back what programs have stored through mappings of a file that is
// about to get its first name. That takes other requests, so the caller must not be within do.
func (f *folder) collectMapped(ino inodes.Ino) {
	if (openfiles.Nameless{Table: f.volume.Files}).Has(ino) {
		f.kernel.InodeNotify(uint64(ino), 0, 0)
	}
}
