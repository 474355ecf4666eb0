package volume

import (
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Hold adds an earlier state to the Holds, until release is called.
func (v *Volume) Hold(root tree.Ref) (release func()) {
	count := func(n int) {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.held[root] += n; v.held[root] == 0 {
			delete(v.held, root)
		}
	}
	count(1)
	return func() { count(-1) }
}

func (v *Volume) heldTrees() []tree.Ref {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Collect(maps.Keys(v.held))
}

func ignore(error) error { return nil }

// WalkPinned visits the blocks of all content at and below some paths, as programs here see
// it: with the open batch, and with what open files hold. Then it visits the index nodes that any
// open file has stored, without which that could take no further write offline, nor be sealed.
// It leaves out what it cannot find on this device, and waits for neither the network nor a writer.
func (v *Volume) WalkPinned(paths []string, visit func(blocks.Ref) bool) {
	var contents map[records.ID][][]byte
	var drafts map[records.ID]*tree.Map
	present := records.View{Loader: v.Forest().Local()}
	v.Files.Locked(func(s *openfiles.Step) {
		present.Map = s.Tx.Map.Clone()
		contents, drafts = s.Blocks()
	})
	r := records.Reach{Loader: present.Loader, Unreadable: ignore, Visit: func(_ blocks.Kind, ref blocks.Ref) bool { return visit(ref) }}
	for _, path := range paths {
		_ = present.Walk(path, func(item records.Item, _ error) error { // none of these can fail
			_, _ = r.Item(item), r.Holds(records.Holds{Contents: contents[item.ID]})
			if extents := drafts[item.ID]; extents != nil {
				_ = r.Extents(extents.Root(), extents.Edits())
			}
			return nil
		})
	}
	// These come last, as visit may let no walk go below a node that it has had.
	w := tree.Walker{Loader: present.Loader, Unreadable: ignore, Enter: func(ref blocks.Ref, leaf bool) bool { return visit(ref) && !leaf }}
	for _, extents := range drafts {
		_ = w.Walk(extents.Root())
	}
}
