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
		st = openfiles.Nameless{Table: o.Files}.Create(s, a.MadeIn(m.Attr), write)
		return nil
	})
	return st, err
}
