package metadata

import (
	"cmp"
	"context"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// CreateNameless is Create for O_TMPFILE. The file inherits from dir, and nobody else sees it before Link.
func (o Operations) CreateNameless(ctx context.Context, dir inodes.Ino, a records.Attr, write bool) (st inodes.Stat, err error) {
	a.Kind = records.Regular
	err = o.Files.Change(ctx, func(s *openfiles.Step) error {
		n, err := s.Live(dir)
		if err != nil {
			return err
		}
		m, err := s.Tx.Meta(n)
		if err != nil || m.Kind != records.Directory {
			return cmp.Or(err, error(syscall.ENOTDIR))
		}
		h, err := heirOf(s.Tx, n.ID, a.MadeIn(m.Attr), o.umask)
		if err != nil {
			return err
		}
		st = openfiles.Nameless{Table: o.Files}.Create(s, h.Attr, write)
		id, xattrs, _, _ := s.Xattrs(st.Ino) // these are in memory, so neither call can fail
		return h.inherit(xattrs, id)
	})
	return st, err
}
