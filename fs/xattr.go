package fs

import (
	"context"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
)

// shared reports whether the volume keeps an attribute. The other namespaces hold
// capabilities, labels and ACLs, which no member may set on another's machine.
func shared(name string) bool { return strings.HasPrefix(name, "user.") }

func (f *folder) sized(cancel <-chan struct{}, header *fuse.InHeader, buffer []byte, get func(context.Context) ([]byte, error)) (size uint32, status fuse.Status) {
	status = f.do(cancel, header, func(ctx context.Context) error {
		data, err := get(ctx)
		if size = uint32(len(data)); err == nil && copy(buffer, data) < len(data) {
			return syscall.ERANGE
		}
		return err
	})
	return size, status
}

func (f *folder) GetXAttr(cancel <-chan struct{}, header *fuse.InHeader, name string, buffer []byte) (uint32, fuse.Status) {
	if !shared(name) {
		return 0, fuse.ENOTSUP // on which ls stops asking for each file's label and ACL
	}
	return f.sized(cancel, header, buffer, func(ctx context.Context) ([]byte, error) {
		return f.volume.Metadata.Xattr(ctx, inodes.Ino(header.NodeId), name)
	})
}

func (f *folder) ListXAttr(cancel <-chan struct{}, header *fuse.InHeader, buffer []byte) (uint32, fuse.Status) {
	return f.sized(cancel, header, buffer, func(ctx context.Context) (list []byte, err error) {
		names, err := f.volume.Metadata.Xattrs(ctx, inodes.Ino(header.NodeId))
		for _, name := range names {
			if shared(name) && !strings.Contains(name, "\x00") {
				list = append(append(list, name...), 0)
			}
		}
		return list, err
	})
}

// xattrModes is indexed by the flags of setxattr(2).
var xattrModes = [...]metadata.XattrMode{metadata.XattrAny, metadata.XattrCreate, metadata.XattrReplace}

func (f *folder) SetXAttr(cancel <-chan struct{}, in *fuse.SetXAttrIn, name string, data []byte) fuse.Status {
	switch {
	case !shared(name):
		return fuse.ENOTSUP
	case in.Flags >= uint32(len(xattrModes)), name == "user.":
		return fuse.EINVAL
	}
	return f.change(cancel, &in.InHeader, func(ctx context.Context) error {
		defer f.expireSuccessor(inodes.Ino(in.NodeId))
		return f.strict.publish(ctx, f.volume.Metadata.SetXattr(ctx, inodes.Ino(in.NodeId), name, data, xattrModes[in.Flags]))
	})
}

func (f *folder) RemoveXAttr(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	if !shared(name) {
		return fuse.ENOTSUP
	}
	return f.change(cancel, header, func(ctx context.Context) error {
		defer f.expireSuccessor(inodes.Ino(header.NodeId))
		return f.strict.publish(ctx, f.volume.Metadata.RemoveXattr(ctx, inodes.Ino(header.NodeId), name))
	})
}
