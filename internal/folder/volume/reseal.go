package volume

import (
	"context"
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Resealer is the volume's blocks while it moves to where some of its keys are unknown.
// All that it stores can be read both here and there.
type Resealer interface {
	blocks.Source
	// Foreign reports whether a block cannot be read there.
	Foreign(blocks.Ref) bool
	// Reseal stores the successor of a foreign block. All members get the same one.
	Reseal(kind blocks.Kind, old blocks.Ref, plain []byte) (blocks.Ref, error)
}

// A resealing gives successors to foreign blocks, and to all that names them. Records keep
// their dots and stamps, so it changes nothing that a merge would notice.
type resealing struct {
	Resealer
	ctx    context.Context
	loader tree.Loader

	lost int // blocks that nobody here has, and that stay foreign
	// intact has, for each actor with such a block, the batch before the first.
	intact Clock
}

func (r *resealing) tree(root tree.Ref, value func(tree.Entry) ([]byte, error)) (tree.Ref, error) {
	put := func(old blocks.Ref, plain []byte) (blocks.Ref, error) { return r.Reseal(blocks.Node, old, plain) }
	return tree.Rewriter{Loader: r.loader, Replaces: r.Foreign, Value: value, Put: put}.Rewrite(root)
}

func (r *resealing) entries(all []tree.Entry, value func(tree.Entry) ([]byte, error)) (_ []tree.Entry, err error) {
	all = slices.Clone(all)
	for n := 0; n < len(all) && err == nil; n++ {
		if all[n].Value != nil {
			all[n].Value, err = value(all[n])
		}
	}
	return all, err
}

func (r *resealing) treeMap(m *tree.Map, value func(tree.Entry) ([]byte, error)) (*tree.Map, error) {
	root, err := r.tree(m.Root(), value)
	if err != nil {
		return m, err
	}
	edits, err := r.entries(m.Edits(), value)
	if err != nil {
		return m, err
	}
	m = tree.NewMap(root)
	for _, e := range edits {
		m.Set(e.Key, e.Value)
	}
	return m, nil
}

func (r *resealing) record(e tree.Entry) ([]byte, error) {
	if _, t, _ := splitKey(e.Key); t != tagContent && t != tagXattr {
		return e.Value, nil
	}
	rec, err := decodeRecord(e.Value)
	if err != nil { // it is no worse for staying as it is
		return e.Value, nil
	}
	lost := r.lost
	rec.payload, err = r.payload(rec.payload)
	for _, d := range rec.dots {
		if last, listed := r.intact[d.actor]; r.lost > lost && d.batch > 0 && (!listed || d.batch <= last) {
			r.intact[d.actor] = d.batch - 1
		}
	}
	return rec.encode(), err
}

func (r *resealing) payload(payload []byte) ([]byte, error) {
	c, err := decodeContent(payload)
	if err != nil || payload[0] == formInline {
		return payload, nil
	}
	if c.listed, err = r.entries(c.listed, r.extent); err == nil {
		c.index, err = r.tree(c.index, r.extent)
	}
	if err != nil {
		return payload, r.tolerate(err)
	}
	return c.encode(), nil
}

func (r *resealing) extent(entry tree.Entry) ([]byte, error) {
	e, err := decodeExtent(entry)
	if err != nil || !r.Foreign(e.block) {
		return entry.Value, nil
	}
	plain, err := r.Get(r.ctx, blocks.Data, e.block)
	if err != nil {
		return entry.Value, r.tolerate(err)
	}
	e.block, err = r.Reseal(blocks.Data, e.block, plain)
	return e.entry().Value, err
}

func (r *resealing) tolerate(err error) error {
	if fault.Is(err, fault.Damaged) {
		r.lost++
		return nil
	}
	return err
}

// doubting adds the batches with lost blocks to those in doubt. Another member may yet bring
// them whole, and that must not count as seen.
func (r *resealing) doubting(shared Clock) Clock {
	all := maps.Clone(r.intact)
	for actor, batch := range shared {
		if last, listed := all[actor]; !listed || batch < last {
			all[actor] = batch
		}
	}
	return all
}
