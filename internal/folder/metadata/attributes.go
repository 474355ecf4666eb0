package metadata

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// Stat returns a node's attributes.
func (o Operations) Stat(ctx context.Context, ino inodes.Ino) (st inodes.Stat, err error) {
	err = o.Files.Do(ctx, func(s *openfiles.Step) (err error) {
		st, err = s.Stat(ino)
		return err
	})
	return st, err
}

// A Change lists attributes to set. Nil fields stay as they are.
type Change struct {
	Mode, UID, GID *uint32
	Atime, Mtime   *records.Time
}

func (c Change) apply(m records.Meta) records.Meta {
	m.Mode, m.UID, m.GID = *cmp.Or(c.Mode, &m.Mode), *cmp.Or(c.UID, &m.UID), *cmp.Or(c.GID, &m.GID)
	m.Atime, m.Mtime = *cmp.Or(c.Atime, &m.Atime), *cmp.Or(c.Mtime, &m.Mtime)
	return m
}

// SetAttr changes a node's attributes.
func (o Operations) SetAttr(ctx context.Context, ino inodes.Ino, c Change) error {
	return o.Files.Change(ctx, func(s *openfiles.Step) error { return s.SetMeta(ino, c.apply) })
}

// DropPrivileges clears the bits that a write or a change of owner clears:
// setuid, and setgid if the group may execute or the caller is no member of it.
// It reports whether any was set.
func (o Operations) DropPrivileges(ctx context.Context, ino inodes.Ino, member func(gid uint32) bool) (bool, error) {
	if mode, err := o.Files.Mode(ino); err == nil && mode&(syscall.S_ISUID|syscall.S_ISGID) == 0 { // the kernel asks at every write
		return false, nil
	}
	st, err := o.Stat(ctx, ino)
	mode := st.Mode &^ syscall.S_ISUID
	if mode&syscall.S_ISGID != 0 && (mode&syscall.S_IXGRP != 0 || !member(st.GID)) {
		mode &^= syscall.S_ISGID
	}
	if err != nil || mode == st.Mode || st.Kind == records.Directory {
		return false, err
	}
	return true, o.SetAttr(ctx, ino, Change{Mode: &mode})
}

// Readlink returns a symlink's target.
func (o Operations) Readlink(ctx context.Context, ino inodes.Ino) (target []byte, err error) {
	err = o.Files.Do(ctx, func(s *openfiles.Step) error {
		n, err := s.Live(ino)
		if err != nil || n.Kind() != records.Symlink {
			return cmp.Or(err, error(syscall.EINVAL))
		}
		c, err := content.Decode(n.Content.Payload)
		target, s.Inodes.Get(ino).Seen = c.Inline, true
		return err
	})
	return target, err
}

// maxXattrNames is Linux's limit on a node's list of names.
const maxXattrNames = 64 << 10

// ErrNoXattr is the error for an extended attribute that a node does not have.
var ErrNoXattr = errors.New("no such attribute")

// Xattrs returns the names of a node's extended attributes.
func (o Operations) Xattrs(ctx context.Context, ino inodes.Ino) (names []string, err error) {
	err = o.Files.Do(ctx, func(s *openfiles.Step) error {
		id, tx, _, err := s.Xattrs(ino)
		if err == nil {
			names, err = tx.Xattrs(id)
		}
		return err
	})
	return names, err
}

// Xattr returns the value of an extended attribute.
func (o Operations) Xattr(ctx context.Context, ino inodes.Ino, name string) ([]byte, error) {
	var r records.Record
	err := o.Files.Do(ctx, func(s *openfiles.Step) error {
		id, tx, _, err := s.Xattrs(ino)
		if err == nil {
			r, err = tx.Xattr(id, name)
		}
		return err
	})
	if err != nil || !r.Present() {
		return nil, cmp.Or(err, ErrNoXattr)
	}
	d, err := o.Contents.OpenEncoded(r.Payload)
	if err != nil {
		return nil, err
	}
	data := make([]byte, min(d.Size(), records.MaxXattr))
	_, err = d.Read(ctx, 0, data)
	return data, err
}

// An XattrMode says whether SetXattr needs the attribute to be there already.
type XattrMode int

// The modes of setxattr(2).
const (
	XattrAny XattrMode = iota
	XattrCreate
	XattrReplace
)

// SetXattr sets an extended attribute. Its value is stored as a file's content
// is, so that large ones cannot overfill a node of the tree.
func (o Operations) SetXattr(ctx context.Context, ino inodes.Ino, name string, data []byte, mode XattrMode) error {
	if name == "" || len(name) > records.MaxName || len(data) > records.MaxXattr {
		return syscall.ERANGE
	}
	return o.Files.Change(ctx, func(s *openfiles.Step) error {
		id, tx, held, err := s.Xattrs(ino)
		if err != nil {
			return err
		}
		names, err := tx.Xattrs(id)
		exists, listed, c := slices.Contains(names, name), len(name)+1, content.Inline(data)
		for _, other := range names {
			if other != name {
				listed += len(other) + 1
			}
		}
		switch {
		case err != nil:
		case mode == XattrCreate && exists:
			err = syscall.EEXIST
		case mode == XattrReplace && !exists:
			err = ErrNoXattr
		case listed > maxXattrNames:
			err = syscall.ENOSPC
		case len(data) > content.MaxInline && held: // within the step, so that no fold finds the block without its record
			c, err = o.Contents.PutBlock(data)
		}
		if err != nil {
			return err
		}
		return tx.SetXattr(id, name, c.Encode())
	})
}

// RemoveXattr removes an extended attribute.
func (o Operations) RemoveXattr(ctx context.Context, ino inodes.Ino, name string) error {
	return o.Files.Change(ctx, func(s *openfiles.Step) error {
		id, tx, _, err := s.Xattrs(ino)
		if err != nil {
			return err
		}
		if old, err := tx.Xattr(id, name); err != nil || !old.Present() {
			return cmp.Or(err, ErrNoXattr)
		}
		return tx.SetXattr(id, name, nil)
	})
}
