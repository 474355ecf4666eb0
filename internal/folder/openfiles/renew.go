package openfiles

import (
	"bytes"
	"context"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// Renew gives the handles of some files the newest version in place, for a program that has
// taken a lock. It returns the inodes whose bytes have changed, even with an error. pick runs under the lock.
func (t *Table) Renew(ctx context.Context, pick func(records.ID, inodes.Ino) bool) (changed []inodes.Ino, err error) {
	outdated, newest := map[inodes.Ino]*file{}, []*file{}
	t.mu.Lock()
	for id, f := range t.files {
		if in := t.inodes.Find(id); in != nil && f.behind != nil && pick(id, in.Ino) {
			outdated[in.Ino], newest = f, append(newest, f)
		}
	}
	for ino, f := range t.versions {
		if f.handles > 0 && pick(f.id, ino) {
			outdated[ino], newest = f, append(newest, t.files[f.id])
		}
	}
	t.mu.Unlock()
	for _, f := range newest { // what was written without the lock is kept
		if err := t.seal(ctx, f, true); err != nil {
			return nil, err
		}
	}
	for ino, f := range outdated {
		if renewed, err := t.renew(ctx, f); err != nil {
			return changed, err
		} else if renewed {
			changed = append(changed, ino)
		}
	}
	return changed, nil
}

func (t *Table) renew(ctx context.Context, f *file) (renewed bool, err error) {
	t.mu.Lock()
	d := f.draft
	t.mu.Unlock()
	d.Lock()
	defer d.Unlock()
	err = t.Do(ctx, func(s *Step) error {
		n, err := s.Tx.Node(f.id)
		if err != nil || !n.Exists() || f.draft != d || f.dirty || f.copies > 0 || bytes.Equal(n.Content.Payload, f.base.Payload) {
			return err
		}
		if err := s.startFrom(f, n); err != nil {
			return err
		}
		if renewed, f.copied = true, nil; t.replaced[f] {
			f.behind = n // as no merge will tell it
		} else if in := s.Inodes.Find(f.id); in != nil {
			in.Served = f.base.Stamp
		}
		return nil
	})
	return renewed, err
}
