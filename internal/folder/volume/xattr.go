package volume

import (
	"cmp"
	"context"
	"errors"
	"syscall"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Linux's limits on one value, and on a node's list of names.
const (
	maxXattr      = 64 << 10
	maxXattrNames = 64 << 10
)

// ErrNoXattr is the error for an extended attribute that a node does not have.
var ErrNoXattr = errors.New("no such attribute")

func (id nodeID) xattrKey(name string) []byte { return id.key(tagXattr, []byte(name)...) }

// xattrs returns the id behind ino, and the transaction that has its extended
// attributes: tx, or for a deleted node one that is never stored.
func (v *Volume) xattrs(tx *txn, ino Ino) (nodeID, *txn, error) {
	if f := v.remains(tx, ino); f != nil {
		return f.id, &txn{view: view{f.lastState(), tx.loader}, now: tx.now}, nil
	}
	n, err := v.live(tx, ino)
	if err != nil {
		return nodeID{}, nil, err
	}
	return n.id, tx, nil
}

// lastState returns a map with the extended attributes of a deleted file.
func (f *file) lastState() *tree.Map {
	if f.lost != nil {
		return f.lost
	}
	if f.xattrs == nil {
		f.xattrs = tree.NewMap(tree.Ref{})
		for _, x := range f.lastXattrs {
			f.xattrs.Set(x.key, x.encode())
		}
	}
	return f.xattrs
}

func (k keyed) xattrName() string { return string(k.key[keyPrefix:]) }

// Xattrs returns the names of a node's extended attributes.
func (v *Volume) Xattrs(ctx context.Context, ino Ino) (names []string, err error) {
	var all []keyed
	err = v.transact(ctx, func(tx *txn) error {
		id, tx, err := v.xattrs(tx, ino)
		if err == nil {
			all, err = tx.records(id, tagXattr, tagXattr)
		}
		return err
	})
	for _, x := range all {
		names = append(names, x.xattrName())
	}
	return names, err
}

// Xattr returns the value of an extended attribute.
func (v *Volume) Xattr(ctx context.Context, ino Ino, name string) ([]byte, error) {
	var r record
	err := v.transact(ctx, func(tx *txn) error {
		id, tx, err := v.xattrs(tx, ino)
		if err == nil {
			r, err = tx.record(id.xattrKey(name))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if !r.present() {
		return nil, ErrNoXattr
	}
	c, err := decodeContent(r.payload)
	if err != nil {
		return nil, err
	}
	data := make([]byte, min(c.size, maxXattr))
	_, err = v.newDraft(c).read(ctx, 0, data)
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
func (v *Volume) SetXattr(ctx context.Context, ino Ino, name string, data []byte, mode XattrMode) error {
	if name == "" || len(name) > MaxName || len(data) > maxXattr {
		return syscall.ERANGE
	}
	return v.change(ctx, func(tx *txn) error {
		deleted := v.remains(tx, ino)
		id, tx, err := v.xattrs(tx, ino)
		if err != nil {
			return err
		}
		all, err := tx.records(id, tagXattr, tagXattr)
		var old record
		listed := len(name) + 1
		for _, x := range all {
			if x.xattrName() == name {
				old = x.record
			} else {
				listed += len(x.xattrName()) + 1
			}
		}
		switch {
		case err != nil:
			return err
		case mode == XattrCreate && old.present():
			return syscall.EEXIST
		case mode == XattrReplace && !old.present():
			return ErrNoXattr
		case listed > maxXattrNames:
			return syscall.ENOSPC
		}
		c := inlineContent(data)
		// The block is put under the lock, so that no fold finds it without its record.
		// Nothing would keep that of an unlinked file from being swept.
		if len(data) > maxInline && (deleted == nil || deleted.lost != nil) {
			ref, err := v.cfg.Blocks.Put(blocks.Data, data)
			if err != nil {
				return err
			}
			c.inline, c.listed = nil, []tree.Entry{extent{end: c.size, block: ref}.entry()}
		}
		tx.overwrite(id.xattrKey(name), old, c.encode())
		tx.touch(id)
		return nil
	})
}

// RemoveXattr removes an extended attribute.
func (v *Volume) RemoveXattr(ctx context.Context, ino Ino, name string) error {
	return v.change(ctx, func(tx *txn) error {
		id, tx, err := v.xattrs(tx, ino)
		if err != nil {
			return err
		}
		if old, err := tx.record(id.xattrKey(name)); err != nil || !old.present() {
			return cmp.Or(err, ErrNoXattr)
		}
		tx.touch(id)
		return tx.put(id.xattrKey(name), record{})
	})
}
