package fs

import (
	"cmp"
	"context"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/acl"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
)

// shared reports whether the volume keeps an attribute that is no ACL. The other namespaces
// hold capabilities and labels, which no member may set on another's machine.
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
	if kind, ok := acl.KindOf(name); ok {
		return f.sized(cancel, header, buffer, func(ctx context.Context) ([]byte, error) { return f.getACL(ctx, inodes.Ino(header.NodeId), kind) })
	}
	if !shared(name) {
		return 0, fuse.ENOTSUP // on which ls stops asking for each file's label
	}
	return f.sized(cancel, header, buffer, func(ctx context.Context) ([]byte, error) {
		return f.volume.Metadata.Xattr(ctx, inodes.Ino(header.NodeId), name)
	})
}

func (f *folder) ListXAttr(cancel <-chan struct{}, header *fuse.InHeader, buffer []byte) (uint32, fuse.Status) {
	return f.sized(cancel, header, buffer, func(ctx context.Context) (list []byte, err error) {
		names, err := f.volume.Metadata.Xattrs(ctx, inodes.Ino(header.NodeId))
		for _, name := range names {
			listed := shared(name) && !strings.Contains(name, "\x00")
			if kind, ok := acl.KindOf(name); ok {
				l, failure := f.acls().Get(ctx, inodes.Ino(header.NodeId), kind)
				listed, err = l != nil, cmp.Or(err, failure)
			}
			if listed {
				list = append(append(list, name...), 0)
			}
		}
		return list, err
	})
}

// xattrModes is indexed by the flags of setxattr(2).
var xattrModes = [...]metadata.XattrMode{metadata.XattrAny, metadata.XattrCreate, metadata.XattrReplace}

func (f *folder) SetXAttr(cancel <-chan struct{}, in *fuse.SetXAttrIn, name string, data []byte) fuse.Status {
	switch kind, isACL := acl.KindOf(name); {
	case isACL:
		if l := acl.Decode(data); l != nil {
			return f.setACL(cancel, &in.InHeader, kind, l)
		}
		return fuse.EINVAL
	case !shared(name):
		return fuse.ENOTSUP
	case in.Flags >= uint32(len(xattrModes)), name == "user.":
		return fuse.EINVAL
	}
	return f.change(cancel, &in.InHeader, func(ctx context.Context) error {
		defer f.expireSuccessor(inodes.Ino(in.NodeId))
		return f.publish(ctx, &in.InHeader, f.volume.Metadata.SetXattr(ctx, inodes.Ino(in.NodeId), name, data, xattrModes[in.Flags]))
	})
}

func (f *folder) RemoveXAttr(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	if kind, ok := acl.KindOf(name); ok {
		return f.setACL(cancel, header, kind, nil)
	}
	if !shared(name) {
		return fuse.ENOTSUP
	}
	return f.change(cancel, header, func(ctx context.Context) error {
		defer f.expireSuccessor(inodes.Ino(header.NodeId))
		return f.publish(ctx, header, f.volume.Metadata.RemoveXattr(ctx, inodes.Ino(header.NodeId), name))
	})
}
