package openfiles

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// all returns the versions that have handles, or may get some. The table is locked.
func (t *Table) all() []*file {
	return slices.AppendSeq(slices.Collect(maps.Values(t.files)), maps.Keys(t.replaced))
}

// Foldable returns the open batch without the files that are being written for the first
// time: others see those once they have their content. The holds have what open files need
// besides that, and the given trees.
func (s *Step) Foldable(trees []tree.Ref) ([]tree.Entry, records.Holds) {
	edits, unborn := s.Tx.Map.Edits(), s.Unborn()
	s.Tx.PostponeConflicts(edits, unborn)
	h := records.Holds{Settled: s.table.cfg.Contents.Written(), Contents: records.ContentsOf(records.Withhold(edits, unborn)), Trees: trees}
	for _, f := range s.table.all() {
		if h.Settled = min(h.Settled, f.draft.Pinned()); f.deleted() || f.behind != nil {
			h.Contents = append(h.Contents, f.base.Payload)
		}
		if !bytes.Equal(f.former.payload, f.base.Payload) {
			h.Contents = append(h.Contents, f.former.payload)
		}
		if h.Contents = append(h.Contents, f.copied...); f.xattrs != nil {
			h.Contents = append(h.Contents, records.ContentsOf(f.xattrs.Edits())...)
		}
		if f.lost == nil {
			continue
		}
		h.Contents = append(h.Contents, records.ContentsOf(f.lost.Edits())...) // sealing restores its records from there
		if root := f.lost.Root(); !root.Empty() && (f.writers > 0 || f.dirty) && !slices.Contains(h.Trees, root) {
			h.Trees = append(h.Trees, root)
		}
	}
	h.Contents = slices.DeleteFunc(h.Contents, func(payload []byte) bool { return !content.HasBlocks(payload) })
	return edits, h
}

// listed notes that base and contents name all blocks of the draft, which is locked.
func (f *file) listed(contents [][]byte) {
	if f.copies == 0 {
		f.copied, f.unlistedSince = contents, time.Time{}
		f.draft.Unpin()
	}
}

// narrowHolds lets go of the replaced versions that are closed. The due files that
// are not sealed, such as unlinked ones, exchange their pins for a list of their blocks.
func (t *Table) narrowHolds(ctx context.Context, due func(*file) bool) {
	drafts := map[*file]*content.Draft{}
	t.mu.Lock()
	maps.DeleteFunc(t.replaced, func(f *file, _ bool) bool { return f.handles == 0 })
	for _, f := range t.files {
		if f.former.payload != nil && t.cfg.Now().Sub(f.former.used) >= BusyTime {
			f.former = former{}
		}
		if (!f.unlistedSince.IsZero() || f.draft.Pinned() != content.Unpinned) && due(f) {
			drafts[f] = f.draft
		}
	}
	t.mu.Unlock()
	for f, d := range drafts {
		d.Lock()
		c, err := d.Finish(ctx)
		t.mu.Lock()
		if err == nil && f.draft == d { // or else the pin stays, which is safe
			f.listed([][]byte{c.Encode()})
		}
		t.mu.Unlock()
		d.Unlock()
	}
}

// Blocks returns the contents that open files use, and the extents that their drafts have stored.
// It waits for no writer.
func (s *Step) Blocks() (contents map[records.ID][][]byte, drafts map[records.ID]*tree.Map) {
	contents, drafts = map[records.ID][][]byte{}, map[records.ID]*tree.Map{}
	for _, f := range s.table.all() {
		contents[f.id] = append(append(contents[f.id], f.base.Payload), f.copied...)
		if extents := f.draft.Stored(); extents != nil && !s.table.replaced[f] {
			drafts[f.id] = extents
		}
	}
	return contents, drafts
}

// Drafts returns about what the files that are being written have stored so far.
func (s *Step) Drafts() map[records.ID]content.Content {
	drafts := map[records.ID]content.Content{}
	for id, f := range s.table.files {
		if extents := f.draft.Stored(); extents != nil && f.dirty {
			drafts[id] = content.Content{Size: f.meta.Size, Stored: f.meta.Stored - f.buffered, Index: extents.Root(), Listed: extents.Edits()}
		}
	}
	return drafts
}

// Reseal reseals what open files hold. The table is frozen, and the records have been
// resealed, so no other foreign block can come to them.
func (t *Table) Reseal(r *records.Resealing) error {
	t.mu.Lock()
	files := t.all()
	t.mu.Unlock()
	for len(files) > 0 {
		t.mu.Lock()
		f, is := files[0], *files[0]
		t.mu.Unlock()
		if err := is.reseal(r); err != nil {
			return err
		}
		t.mu.Lock()
		if f.draft == is.draft { // or else it has caught up meanwhile
			f.base, f.behind, f.copied, f.lost, f.xattrs, files = is.base, is.behind, is.copied, is.lost, is.xattrs, files[1:]
			f.former = former{}
		}
		t.mu.Unlock()
	}
	return nil
}

// reseal reseals all that a copy of a file names. Only the draft changes for the original too.
func (f *file) reseal(r *records.Resealing) (err error) {
	f.copied = slices.Clone(f.copied)
	payloads := []*[]byte{&f.base.Payload}
	if f.behind != nil {
		f.behind = new(*f.behind)
		payloads = append(payloads, &f.behind.Content.Payload)
	}
	for n := range f.copied {
		payloads = append(payloads, &f.copied[n])
	}
	for _, payload := range payloads {
		if err == nil {
			*payload, err = r.Payload(*payload)
		}
	}
	for _, m := range []**tree.Map{&f.lost, &f.xattrs} {
		if *m != nil && err == nil {
			*m, err = r.Records(*m)
		}
	}
	f.draft.Lock()
	defer f.draft.Unlock()
	return cmp.Or(err, f.draft.Rewrite(r.Extents))
}
