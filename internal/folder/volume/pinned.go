package volume

import (
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// WalkPinned visits the blocks of all content at and below some paths, as programs here see
// it: with the open batch, and with what open files hold. It leaves out what it cannot find
// on this device, and waits for neither the network nor a writer.
func (v *Volume) WalkPinned(paths []string, visit func(blocks.Ref) bool) {
	if len(paths) == 0 {
		return
	}
	contents, drafts := map[nodeID][][]byte{}, map[nodeID]*tree.Map{}
	v.mu.Lock()
	present := State{view{v.state.Clone(), v.forest.Local()}}
	for _, f := range v.openFiles() {
		contents[f.id] = append(append(contents[f.id], f.base.payload), f.copied...)
	}
	for id, f := range v.files {
		drafts[id] = f.draft.lastExtents.Load()
	}
	v.mu.Unlock()

	r := Reach{Loader: v.forest.Local(), Unreadable: func(error) error { return nil }, Visit: func(_ blocks.Kind, ref blocks.Ref) bool { return visit(ref) }}
	for _, path := range paths {
		_ = present.Walk(path, func(item Item, _ error) error { // none of these can fail
			_, _ = r.Item(item), r.Holds(Holds{Contents: contents[item.id]})
			if extents := drafts[item.id]; extents != nil {
				_ = r.extents(extents.Root(), extents.Edits())
			}
			return nil
		})
	}
}

// WalkDrafts visits the nodes of the indexes that open files have stored while they were
// written. Without those they could take no further write offline, nor be sealed.
// Like WalkPinned, it waits for nothing.
func (v *Volume) WalkDrafts(visit func(blocks.Ref) bool) {
	var roots []tree.Ref
	v.mu.Lock()
	for _, f := range v.files {
		if extents := f.draft.lastExtents.Load(); extents != nil {
			roots = append(roots, extents.Root())
		}
	}
	v.mu.Unlock()

	w := tree.Walker{Loader: v.forest.Local(), Unreadable: func(error) error { return nil }, Enter: func(ref blocks.Ref, leaf bool) bool { return visit(ref) && !leaf }}
	for _, root := range roots {
		_ = w.Walk(root) // it cannot fail
	}
}
