package metadata

import (
	"cmp"
	"context"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/acl"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// ACLs are the operations on access control lists.
//
// A list is an xattr that sits in its record, so reading it takes no block. The mode overrides the
// three entries of an access list that it stands for. So the two agree after any merge, and after
// a chmod by a program that knows no lists.
type ACLs struct{ Files *openfiles.Table }

// aclMark is an xattr that the root gets along with the folder's first list.
const aclMark = "faustfs.acl"

// storedACL returns nil for a malformed list too, which only another member can have written.
func storedACL(tx *records.Txn, id records.ID, node records.Kind, kind acl.Kind) (acl.List, error) {
	r, err := tx.Xattr(id, string(kind))
	if err != nil || !r.Present() || !fits(node, kind) {
		return nil, err
	}
	c, _ := content.Decode(r.Payload)
	if l := acl.Decode(c.Inline); kind == acl.Default || l.Extended() {
		return l, nil
	}
	return nil, nil
}

func fits(node records.Kind, kind acl.Kind) bool {
	return node == records.Directory || kind == acl.Access && node != records.Symlink
}

// storeACL removes the list if l is nil.
func storeACL(tx *records.Txn, id records.ID, kind acl.Kind, l acl.List) error {
	if l != nil {
		return tx.SetXattr(id, string(kind), content.Inline(l.Encode()).Encode())
	}
	if old, err := tx.Xattr(id, string(kind)); err != nil || !old.Present() {
		return err
	}
	return tx.SetXattr(id, string(kind), nil)
}

// Get returns one of a node's lists, or nil.
func (o ACLs) Get(ctx context.Context, ino inodes.Ino, kind acl.Kind) (l acl.List, err error) {
	err = o.Files.Do(ctx, func(s *openfiles.Step) error {
		st, err := s.Stat(ino)
		if err != nil {
			return err
		}
		id, tx, _, err := s.Xattrs(ino)
		if err != nil {
			return err
		}
		if l, err = storedACL(tx, id, st.Kind, kind); l != nil && kind == acl.Access {
			l = l.WithMode(st.Mode)
		}
		return err
	})
	return l, err
}

// InUse reports whether a list has ever been set in the folder. It is only a hint: a restore can bring a list back without it.
func (o ACLs) InUse(ctx context.Context) (used bool, err error) {
	err = o.Files.Do(ctx, func(s *openfiles.Step) error {
		mark, err := s.Tx.Xattr(records.RootID, aclMark)
		used = mark.Present()
		return err
	})
	return used, err
}

func markInUse(tx *records.Txn) error {
	if mark, err := tx.Xattr(records.RootID, aclMark); err != nil || mark.Present() {
		return err
	}
	return tx.SetXattr(records.RootID, aclMark, content.Inline(nil).Encode())
}

// Set sets one of a node's lists, or removes it if l is nil. An access list sets the mode too,
// without the bits of drop, and is stored only if it says more than that.
func (o ACLs) Set(ctx context.Context, ino inodes.Ino, kind acl.Kind, l acl.List, drop uint32) error {
	stored := l
	if kind == acl.Access && !l.Extended() {
		stored = nil
	}
	return o.Files.Change(ctx, func(s *openfiles.Step) error {
		st, err := s.Stat(ino)
		if err != nil || l != nil && !fits(st.Kind, kind) {
			return cmp.Or(err, error(syscall.EACCES))
		}
		id, tx, _, err := s.Xattrs(ino)
		if err == nil && stored != nil {
			err = markInUse(s.Tx)
		}
		if err == nil {
			err = storeACL(tx, id, kind, stored)
		}
		if err != nil || l == nil || kind != acl.Access {
			return err
		}
		return s.SetMeta(ino, Change{Mode: new(st.Mode&^(0o777|drop) | l.Mode())}.apply)
	})
}

// An heir is a node that is being made, with what its directory's default list gives it.
type heir struct {
	records.Attr
	defaults acl.List
}

// heirOf narrows the mode that a program asks for: by the directory's default list, or else by the umask.
func heirOf(tx *records.Txn, dir records.ID, a records.Attr, umask uint32) (heir, error) {
	if a.Kind == records.Symlink {
		return heir{Attr: a}, nil
	}
	defaults, err := storedACL(tx, dir, records.Directory, acl.Default)
	if defaults != nil {
		umask = ^defaults.Mode()
	}
	a.Mode &^= umask & 0o777
	return heir{a, defaults}, err
}

// inherit gives the node its lists, once it has been made.
func (h heir) inherit(tx *records.Txn, id records.ID) (err error) {
	if h.defaults.Extended() {
		err = storeACL(tx, id, acl.Access, h.defaults)
	}
	if h.defaults != nil && h.Kind == records.Directory {
		err = cmp.Or(err, storeACL(tx, id, acl.Default, h.defaults))
	}
	return err
}
