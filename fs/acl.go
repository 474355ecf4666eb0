package fs

import (
	"cmp"
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/acl"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
)

func (f *folder) acls() metadata.ACLs { return metadata.ACLs{Files: f.volume.Files} }

// getACL says that lists are not supported for as long as the folder has none. On that, ls stops
// asking for each file's, and setfacl starts from the mode. A kernel that enforces lists would
// refuse access on it, but that one caches the true answer.
func (f *folder) getACL(ctx context.Context, ino inodes.Ino, kind acl.Kind) ([]byte, error) {
	switch l, err := f.acls().Get(ctx, ino, kind); {
	case l != nil:
		return l.Encode(), err
	case err != nil || f.config.RealOwners:
		return nil, cmp.Or(err, metadata.ErrNoXattr)
	}
	if used, err := f.acls().InUse(ctx); err != nil || used {
		return nil, cmp.Or(err, metadata.ErrNoXattr)
	}
	return nil, syscall.ENOTSUP
}

// setACL removes the list if l is nil.
func (f *folder) setACL(cancel <-chan struct{}, header *fuse.InHeader, kind acl.Kind, l acl.List) fuse.Status {
	if !f.config.RealOwners && header.Uid != f.mounter.Uid && header.Uid != 0 { // before Linux 6.2, only a kernel that enforces lists checks this
		return fuse.EPERM
	}
	ino := inodes.Ino(header.NodeId)
	return f.change(cancel, header, func(ctx context.Context) error {
		st, err := f.volume.Metadata.Stat(ctx, ino)
		if err != nil {
			return err
		}
		var drop uint32
		if st.Mode&syscall.S_ISGID != 0 && !f.inGroup(&header.Caller, st.GID) {
			drop = syscall.S_ISGID
		}
		defer f.expireSuccessor(ino)
		defer f.expireAttr(ino)
		return f.strict.publish(ctx, f.acls().Set(ctx, ino, kind, l, drop))
	})
}
