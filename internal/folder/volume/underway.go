package volume

import (
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// An Upload is a file whose content has not all gone up.
type Upload struct {
	Path  string `json:"path"`
	Bytes int64  `json:"bytes"`
	Sent  int64  `json:"sent"`
}

// Unsent tells the blocks that have yet to go up, and those that may name any.
type Unsent interface {
	Has(blocks.Name) bool
	Recent(blocks.Name) bool
}

// Uploads returns at most limit files that have unsent blocks, as programs here see them.
// It waits for neither the network nor a writer.
func (v *Volume) Uploads(unsent Unsent, limit int) (uploads []Upload) {
	present := records.View{Loader: v.Forest().Local()}
	var drafts map[records.ID]content.Content
	v.Files.Locked(func(s *openfiles.Step) { present.Map, drafts = s.Tx.Map.Clone(), s.Drafts() })
	var lacking int64
	r := records.Reach{
		Loader: present.Loader, Unreadable: ignore,
		Visit: func(_ blocks.Kind, ref blocks.Ref) bool { return len(uploads) < limit && unsent.Recent(ref.Name) },
		Extent: func(e content.Extent) {
			if unsent.Has(e.Block.Name) {
				lacking += e.End - e.Start
			}
		},
	}
	seen := map[records.ID]bool{}
	add := func(id records.ID, c content.Content) {
		if lacking = 0; !seen[id] && len(uploads) < limit {
			seen[id], _ = true, r.Extents(c.Index, c.Listed) // it cannot fail
		}
		if lacking == 0 {
			return
		}
		if path, ok := present.PathOf(id); ok {
			uploads = append(uploads, Upload{path, c.Stored, max(0, c.Stored-lacking)})
		}
	}
	addEncoded := func(id records.ID, payload []byte) {
		if c, err := content.Decode(payload); err == nil {
			add(id, c)
		}
	}
	for id, c := range drafts {
		add(id, c)
	}
	for id, payload := range records.FileContents(present.Map.Edits()) {
		addEncoded(id, payload)
	}
	_ = r.Files(present.Map.Root(), addEncoded)
	return uploads
}
