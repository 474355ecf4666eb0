package openfiles

import (
	"bytes"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// maxLent bounds the contents that a file holds for reuse between two seals.
const maxLent = 256

// A former is the content that a file had when a program last shortened it, most likely to
// write much the same again. The holds have it, as a seal may come first: the program pauses,
// or closes another descriptor under --strict. It lasts until BusyTime after its last use.
type former struct {
	payload []byte
	used    time.Time
}

// heldBase returns the content that f started from, unless there was a time when nothing held it.
func (f *file) heldBase() []byte {
	if f.reopened {
		return nil
	}
	return f.base.Payload
}

// keepFormer is for a file that is about to be truncated. The table is locked.
func (t *Table) keepFormer(f *file, size int64) {
	if size < f.meta.Size && content.HasBlocks(f.heldBase()) && t.cfg.Reuse.Enabled() {
		f.former = former{f.base.Payload, t.cfg.Now()}
	}
}

// A lender is the reuse.Lender of an open file. Its caller has locked the draft, so
// no seal can drop a hold before the draft has the extent that it was taken for.
type lender struct {
	table    *Table
	borrower *file
}

func (l lender) Content(id records.ID) (payload []byte) {
	l.table.Locked(func(s *Step) { payload = l.content(s, id) })
	return payload
}

func (l lender) content(s *Step, id records.ID) []byte {
	switch f := l.borrower; {
	case id != f.id:
		r, _ := s.Tx.Content(id) // what is not at hand is not lent
		return r.Payload
	case f.former.payload != nil:
		return f.former.payload
	default:
		return f.heldBase()
	}
}

func (l lender) Hold(id records.ID, payload []byte) (held bool) {
	l.table.Locked(func(s *Step) {
		f, is := l.borrower, func(other []byte) bool { return bytes.Equal(other, payload) }
		if is(f.former.payload) {
			f.former.used = l.table.cfg.Now()
		}
		if held = is(f.heldBase()) || slices.ContainsFunc(f.copied, is); held {
			return
		}
		if held = len(f.copied) < maxLent && is(l.content(s, id)); !held {
			return
		}
		if f.copied = append(f.copied, payload); f.unlistedSince.IsZero() {
			f.unlistedSince = l.table.cfg.Now()
		}
	})
	return held
}
