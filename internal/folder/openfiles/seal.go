package openfiles

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// seal writes the draft of f, which may be nil, into the records. Without birth a
// new file stays hidden from other members.
func (t *Table) seal(ctx context.Context, f *file, birth bool) error {
	var d *content.Draft
	t.mu.Lock()
	if f != nil && f.unsealed() {
		d = f.draft
	}
	t.mu.Unlock()
	if d == nil {
		return nil
	}
	d.Lock()
	defer d.Unlock()
	c, err := d.Finish(ctx)
	if err != nil {
		return err
	}
	return t.Do(ctx, func(s *Step) error {
		if f.draft != d || !f.unsealed() { // someone else was quicker
			return nil
		}
		if f.dirty {
			if err := s.commit(f, c); err != nil {
				return err
			}
		}
		f.unborn = f.unborn && !birth
		s.sealed(f)
		return nil
	})
}

// sealed notes that a record has all of a file's draft, which is locked.
func (s *Step) sealed(f *file) {
	f.dirty, f.written, f.buffered = false, false, 0
	if f.draft.MarkSealed(); !f.unborn {
		f.growth.fromNothing, f.growth.shared = false, s.table.cfg.Now()
	}
	f.listed(nil)
	s.table.cfg.Records.Changed.Send()
	s.settle(f)
}

// commit makes c the node's content.
func (s *Step) commit(f *file, c content.Content) error {
	sealed, repaired, err := s.Tx.SetContent(f.id, f.base.Payload, c.Encode(), f.meta, f.lost)
	if err != nil {
		return err
	}
	if repaired {
		s.announceSince(0)
	}
	f.base, f.behind, f.longer, f.lost, f.meta.Stored = sealed, nil, nil, nil, c.Stored
	if in := s.Inodes.Find(f.id); in != nil {
		in.Served = sealed.Stamp
	}
	return nil
}

// Seal writes what a file holds into the records, if it is open.
func (t *Table) Seal(ctx context.Context, ino inodes.Ino) error {
	t.mu.Lock()
	f := t.opened(ino)
	t.mu.Unlock()
	return t.seal(ctx, f, true)
}

// SealNode is Seal for the version of a node that new opens get.
func (t *Table) SealNode(ctx context.Context, id records.ID) error {
	t.mu.Lock()
	f := t.files[id]
	t.mu.Unlock()
	return t.seal(ctx, f, true)
}

// Tend does what is due with time alone. Call it about once a second.
func (t *Table) Tend(ctx context.Context) error {
	now := t.cfg.Now()
	var busy []*file
	err := t.sealWhere(ctx, func(f *file) bool {
		due := f.duty(now)
		if due == store {
			busy = append(busy, f)
		}
		return due == share
	})
	for _, f := range busy {
		err = errors.Join(err, t.seal(ctx, f, false))
	}
	t.narrowHolds(ctx, func(f *file) bool { return now.Sub(f.lastWrite) >= QuietTime || now.Sub(f.unlistedSince) >= BusyTime })
	return err
}

// Flush seals what open files hold so far. The others then hold only their own blocks.
func (t *Table) Flush(ctx context.Context) error {
	defer t.narrowHolds(ctx, every)
	return t.sealWhere(ctx, (*file).shareable)
}

// SealAll seals all open files, whatever their state.
func (t *Table) SealAll(ctx context.Context) error { return t.sealWhere(ctx, every) }

func every(*file) bool { return true }

// shareable reports whether the draft is more than the truncation with which a
// program starts to rewrite a file.
func (f *file) shareable() bool { return f.written || f.unborn || f.meta.Size > 0 }

// sealWhere seals the files that are closed or due.
func (t *Table) sealWhere(ctx context.Context, due func(*file) bool) (err error) {
	var files []*file
	t.Locked(func(s *Step) {
		for _, f := range t.files {
			if f.unsealed() && (f.writers == 0 || due(f)) {
				files = append(files, f)
			}
			s.settle(f)
		}
	})
	for _, f := range files {
		err = errors.Join(err, t.seal(ctx, f, true))
	}
	return err
}

// Writing returns the files with changes that no record holds yet, and their bytes that are not yet in a block.
func (s *Step) Writing() (files map[records.ID]bool, buffered int64) {
	files = map[records.ID]bool{}
	for id, f := range s.table.files {
		if f.unsealed() {
			files[id], buffered = true, buffered+f.buffered
		}
	}
	return files, buffered
}
