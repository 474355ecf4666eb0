package openfiles

import (
	"cmp"
	"context"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// Nameless makes the files of O_TMPFILE, and gives them their first names.
//
// Until then such a file is like one that has been unlinked: no record has it, so neither
// another member nor a restart finds it, and the holds keep its blocks. They do so until its
// inode is forgotten, as a descriptor of O_PATH can name it after the last close.
type Nameless struct{ Table *Table }

// Create makes a regular file and opens it. Nothing may fail after it.
func (Nameless) Create(s *Step, a records.Attr, write bool) inodes.Stat {
	now, empty := s.Tx.Now(), content.Content{}
	f := &file{
		id: s.Tx.NewID(), draft: s.table.cfg.Contents.Open(empty), base: records.Value{Payload: empty.Encode()},
		meta: records.Meta{Attr: a, Atime: now, Mtime: now, Ctime: now}, unlinked: true, nameless: true,
	}
	in := s.Inodes.Reference(&records.Node{ID: f.id}, 0, "")
	s.table.removed[in.Ino] = f
	s.hold(in, f, write)
	return in.Stat(f.meta)
}

func (n Nameless) find(ino inodes.Ino) (*file, *content.Draft) {
	n.Table.mu.Lock()
	defer n.Table.mu.Unlock()
	if f := n.Table.removed[ino]; f != nil && f.nameless {
		return f, f.draft
	}
	return nil, nil
}

// Has reports whether a file is waiting for its first name.
func (n Nameless) Has(ino inodes.Ino) bool {
	f, _ := n.find(ino)
	return f != nil
}

// Link puts a file at the spot in dir that free returns, with all that has been written to it, in one step.
func (n Nameless) Link(ctx context.Context, ino, dir inodes.Ino, free func(*Step) (records.Spot, error)) (st inodes.Stat, err error) {
	f, d := n.find(ino)
	if f == nil {
		return st, syscall.ESTALE
	}
	d.Lock()
	defer d.Unlock()
	c, err := d.Finish(ctx)
	if err != nil {
		return st, err
	}
	err = n.Table.Change(ctx, func(s *Step) error {
		spot, err := free(s)
		if err != nil || !f.nameless {
			return cmp.Or(err, error(syscall.ESTALE))
		}
		sealed, err := s.Tx.Enter(spot, f.id, f.meta, c.Encode(), f.xattrs)
		if err != nil {
			return err
		}
		node, err := s.Tx.Node(f.id)
		if err != nil {
			return err
		}
		if st, err = s.Reference(node, dir, spot.Name); err != nil {
			return err
		}
		in := s.Inodes.Get(st.Ino)
		in.Served, in.Seen = sealed.Stamp, true
		f.base, f.meta.Stored, f.xattrs, f.unlinked, f.nameless = sealed, c.Stored, nil, false, false
		s.sealed(f)
		return nil
	})
	return st, err
}
