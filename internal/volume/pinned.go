package volume

import (
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/tree"
)

// WalkPinned visits the blocks of all content at and below some paths, as programs here see
// it: with the open batch, and with what open files hold. It leaves out what it cannot find
// on this device, and waits for neither the network nor a writer.
func (v *Volume) WalkPinned(paths []string, visit func(blocks.Ref) bool) {
	if len(paths) == 0 {
		return
	}
	type held struct {
		contents [][]byte
		extents  *tree.Map
	}
	open := map[nodeID]held{}
	v.mu.Lock()
	present := State{view{v.state.Clone(), v.forest.Local()}}
	for id, f := range v.files {
		open[id] = held{append([][]byte{f.base.payload}, f.copied...), f.draft.lastExtents.Load()}
	}
	v.mu.Unlock()

	r := Reach{Loader: v.forest.Local(), Unreadable: func(error) error { return nil }, Visit: func(_ blocks.Kind, ref blocks.Ref) bool { return visit(ref) }}
	for _, path := range paths {
		_ = present.Walk(path, func(item Item, _ error) error { // none of these can fail
			_, _ = r.Item(item), r.Holds(Holds{Contents: open[item.id].contents})
			if extents := open[item.id].extents; extents != nil {
				_ = r.extents(extents.Root(), extents.Edits())
			}
			return nil
		})
	}
}
