package volume

import (
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Holds is what a device needs besides its snapshot. Its head names them, so that
// cleaning spares them.
type Holds struct {
	// Settled divides the device's outbox. Of the blocks before it, the device will
	// never again use one that neither the snapshot nor the other fields reach.
	Settled blocks.Position `cbor:"1,keyasint"`
	// Contents are those of open files that the snapshot lacks.
	Contents [][]byte `cbor:"2,keyasint"`
	// Trees are whole earlier states.
	Trees []tree.Ref `cbor:"3,keyasint"`
}

// holds is called in the same step that takes the edits of a fold. written is
// where the outbox ended before that step, and withheld are the edits that stay out.
func (v *Volume) holds(written blocks.Position, withheld []tree.Entry) Holds {
	h := Holds{Settled: written, Contents: contentsOf(withheld)}
	for root := range v.borrowed {
		h.Trees = append(h.Trees, root)
	}
	for _, f := range v.openFiles() {
		h.Settled = min(h.Settled, f.draft.pin.position())
		if f.deleted() || f.behind != nil {
			h.Contents = append(h.Contents, f.base.payload)
		}
		h.Contents = append(h.Contents, f.copied...)
		for _, x := range f.lastXattrs {
			h.Contents = append(h.Contents, x.payload)
		}
		if f.lost == nil {
			continue
		}
		h.Contents = append(h.Contents, contentsOf(f.lost.Edits())...) // sealing restores its records from there
		if root := f.lost.Root(); !root.Empty() && (f.writers > 0 || f.dirty) && !slices.Contains(h.Trees, root) {
			h.Trees = append(h.Trees, root)
		}
	}
	h.Contents = slices.DeleteFunc(h.Contents, func(payload []byte) bool { return len(payload) == 0 || payload[0] == formInline })
	return h
}

// contentsOf returns the contents of files and xattrs among edits.
func contentsOf(edits []tree.Entry) (payloads [][]byte) {
	for _, e := range edits {
		if _, t, _ := splitKey(e.Key); t == tagContent || t == tagXattr {
			if r, err := decodeRecord(e.Value); err == nil {
				payloads = append(payloads, r.payload)
			}
		}
	}
	return payloads
}

// A pin keeps Settled before the blocks that a draft has stored and that no content
// names yet. That spares everything else after them too, so it must not last.
type pin struct {
	written func() blocks.Position

	mu     sync.Mutex
	at     blocks.Position
	pinned bool
}

const unpinned blocks.Position = math.MaxInt64

// set precedes each Put.
func (p *pin) set() { p.lower(p.written()) }

func (p *pin) lower(to blocks.Position) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.pinned || to < p.at {
		p.at, p.pinned = to, true
	}
}

func (p *pin) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pinned = false
}

func (p *pin) position() blocks.Position {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.pinned {
		return unpinned
	}
	return p.at
}

// listed notes that base and contents name all blocks of the draft, which is locked.
func (f *file) listed(contents [][]byte) {
	if f.copies == 0 {
		f.copied, f.unlistedSince = contents, time.Time{}
		f.draft.pin.clear()
	}
}

// narrowHolds lets go of the replaced versions that are closed. The due files that
// are not sealed, such as unlinked ones, exchange their pins for a list of their blocks.
func (v *Volume) narrowHolds(ctx context.Context, due func(*file) bool) {
	drafts := map[*file]*draft{}
	v.mu.Lock()
	maps.DeleteFunc(v.replaced, func(f *file, _ bool) bool { return f.handles == 0 })
	for _, f := range v.files {
		if (!f.unlistedSince.IsZero() || f.draft.pin.position() != unpinned) && due(f) {
			drafts[f] = f.draft
		}
	}
	v.mu.Unlock()
	for f, d := range drafts {
		d.mu.Lock()
		c, err := d.finish(ctx)
		v.mu.Lock()
		if err == nil && f.draft == d { // or else the pin stays, which is safe
			f.listed([][]byte{c.encode()})
		}
		v.mu.Unlock()
		d.mu.Unlock()
	}
}

// Hold adds an earlier state to the Holds, until release is called.
func (v *Volume) Hold(root tree.Ref) (release func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.borrowed[root]++
	return func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.borrowed[root]--; v.borrowed[root] == 0 {
			delete(v.borrowed, root)
		}
	}
}

// lend makes one open file hold all that another does, as it takes some of that
// one's extents.
func (v *Volume) lend(from, to Ino) {
	v.mu.Lock()
	defer v.mu.Unlock()
	source, _ := v.opened(from)
	target, _ := v.opened(to)
	if source == nil || target == nil || source == target {
		return
	}
	target.draft.pin.lower(source.draft.pin.position())
	if target.unlistedSince.IsZero() {
		target.unlistedSince = v.cfg.Now()
	}
	for _, payload := range append([][]byte{source.base.payload}, source.copied...) {
		if !slices.ContainsFunc(target.copied, func(known []byte) bool { return string(known) == string(payload) }) {
			target.copied = append(target.copied, payload)
		}
	}
}

// copying keeps a seal from dropping what a file was lent, until done is called.
func (v *Volume) copying(ino Ino) (done func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	f, err := v.opened(ino)
	if err != nil {
		return func() {}
	}
	f.copies++
	return func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		f.copies--
	}
}
