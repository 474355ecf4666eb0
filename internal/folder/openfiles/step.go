package openfiles

import (
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Step is a transaction on the records, during which the inodes and the open files are locked too.
type Step struct {
	Tx        *records.Txn
	Inodes    *inodes.Table
	table     *Table
	conflicts []records.Link // reported once the locks are let go
}

// Live returns the node behind ino. If another member has deleted it, the error
// is ESTALE, on which the kernel walks the path again.
func (s *Step) Live(ino inodes.Ino) (*records.Node, error) {
	in := s.Inodes.Get(ino)
	if in == nil {
		return nil, syscall.ESTALE
	}
	switch n, err := s.Tx.Node(in.ID); {
	case err != nil || n.Exists():
		return n, err
	case s.table.removed[ino] != nil:
		return nil, syscall.ENOENT
	}
	return nil, syscall.ESTALE
}

// show returns a node as the handles of f see it, or as it is stored if f is nil.
func (s *Step) show(n *records.Node, f *file) (records.Meta, error) {
	m, err := s.Tx.Meta(n)
	if err != nil || f == nil {
		return m, err
	}
	if f.dirty || f.behind != nil {
		m.Size, m.Stored, m.Mtime = f.meta.Size, f.meta.Stored, f.meta.Mtime
		if f.meta.Ctime.After(m.Ctime) {
			m.Ctime = f.meta.Ctime
		}
	}
	f.meta = m
	return m, nil
}

// Reference returns a node's Stat as one more reference, under a name. Nothing may fail after it.
func (s *Step) Reference(n *records.Node, dir inodes.Ino, name string) (inodes.Stat, error) {
	m, err := s.show(n, s.table.files[n.ID])
	if err != nil {
		return inodes.Stat{}, err
	}
	in := s.Inodes.Reference(n, dir, name)
	if f := s.table.removed[in.Ino]; f != nil { // a merge has brought it back
		if delete(s.table.removed, in.Ino); f.meta.Kind == records.Directory {
			in.Generation++
		}
	}
	return in.Stat(m), nil
}

// remains returns what is left of a deleted node that is still open or referenced.
func (s *Step) remains(ino inodes.Ino) *file {
	if f := s.table.versions[ino]; f != nil {
		if n, err := s.Tx.Node(f.id); err != nil || n.Exists() { // the caller meets the error again
			return nil
		}
		return f
	}
	if f := s.table.opened(ino); f != nil && f.deleted() {
		return f
	}
	return s.table.removed[ino]
}

// Stat returns a node's attributes.
func (s *Step) Stat(ino inodes.Ino) (inodes.Stat, error) {
	if f := s.remains(ino); f != nil {
		st := s.Inodes.Get(ino).Stat(f.meta)
		st.Links = 0
		return st, nil
	}
	n, err := s.Live(ino)
	if err != nil {
		return inodes.Stat{}, err
	}
	m, err := s.show(n, s.table.opened(ino))
	return s.Inodes.Get(ino).Stat(m), err
}

// SetMeta changes a node's attributes and times.
func (s *Step) SetMeta(ino inodes.Ino, change func(records.Meta) records.Meta) error {
	if f := s.remains(ino); f != nil {
		f.meta = change(f.meta)
		f.meta.Ctime = s.Tx.Now()
		return nil
	}
	n, err := s.Live(ino)
	if err == nil {
		err = s.Tx.SetMeta(n, change)
	}
	if err != nil {
		return err
	}
	for _, f := range [...]*file{s.table.files[n.ID], s.table.versions[ino]} {
		if f != nil {
			f.meta = change(f.meta)
		}
	}
	return nil
}

// Xattrs returns the id behind ino, and the transaction that has its extended attributes: Tx, or for
// a deleted node one that is never stored. held says that cleaning spares the blocks of new values.
func (s *Step) Xattrs(ino inodes.Ino) (id records.ID, tx *records.Txn, held bool, err error) {
	switch f := s.remains(ino); {
	case f == nil:
	case f.lost != nil:
		return f.id, s.Tx.On(f.lost), true, nil
	case f.xattrs == nil:
		f.xattrs = tree.NewMap(tree.Ref{})
		fallthrough
	default:
		return f.id, s.Tx.On(f.xattrs), f.nameless, nil
	}
	n, err := s.Live(ino)
	if err != nil {
		return id, nil, false, err
	}
	return n.ID, s.Tx, true, nil
}

// Created opens a file that the step has made. Other members see it once it is sealed.
func (s *Step) Created(st inodes.Stat, empty records.Value, write bool) {
	in := s.Inodes.Get(st.Ino)
	s.hold(in, &file{id: in.ID, draft: s.table.cfg.Contents.Open(content.Content{}), base: empty, meta: st.Meta, unborn: write}, write)
}

// Unsealed reports whether a file has changes that no record holds yet.
func (s *Step) Unsealed(id records.ID) bool {
	f := s.table.files[id]
	return f != nil && f.unsealed()
}

// Seen stamps the content that programs on this device have been shown.
// A writer can keep another member's from them for as long as it likes.
func (s *Step) Seen(n *records.Node) records.Stamp {
	if f := s.table.files[n.ID]; f != nil && f.behind != nil {
		return f.base.Stamp
	}
	return n.Content.Stamp
}

// KeepCopy makes a conflict copy of a node whose content is about to go.
func (s *Step) KeepCopy(id records.ID) error {
	before := len(s.Tx.Edits)
	err := s.Tx.KeepCopy(id)
	if err == nil {
		s.announceSince(before)
	}
	return err
}

// Unlink removes the link at a spot, and with its last link the node. unseen says that no program here
// can have read that. The caller runs finish once nothing more can fail, if the deletion is a program's.
func (s *Step) Unlink(spot records.Spot, directory, unseen bool) (finish func(), err error) {
	n, err := s.Tx.Removable(spot, directory)
	if err != nil {
		return nil, err
	}
	seen := s.Seen(n)
	if unseen {
		seen = records.Stamp{}
	}
	if len(n.Places) > 1 {
		return func() {}, s.Tx.DropLink(n, spot.Occupant.Link, seen)
	}
	if seen != n.Content.Stamp {
		if err := s.KeepCopy(n.ID); err != nil {
			return nil, err
		}
	}
	t := s.table
	f := t.files[n.ID]
	m, err := s.show(n, f)
	if err != nil {
		return nil, err
	}
	xattrs, err := s.Tx.Erase(n.ID)
	return func() {
		if f == nil {
			f = &file{id: n.ID, base: n.Content.Value}
		}
		m.Ctime = s.Tx.Now()
		f.meta, f.unlinked, f.unborn, f.behind, f.xattrs = m, true, false, nil, xattrs
		if in := s.Inodes.Find(n.ID); in != nil {
			t.removed[in.Ino] = f
		}
	}, err
}
