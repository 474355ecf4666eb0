package records

import (
	"context"
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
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

// A Resealing gives successors to foreign blocks, and to all that names them. Records keep
// their dots and stamps, so it changes nothing that a merge would notice.
type Resealing struct {
	Resealer
	ctx    context.Context
	loader tree.Loader

	lost int // blocks that nobody here has, and that stay foreign
	// intact has, for each actor with such a block, the batch before the first.
	intact Clock
}

// NewResealing takes a loader whose blocks are those of r.
func NewResealing(ctx context.Context, r Resealer, l tree.Loader) *Resealing {
	return &Resealing{Resealer: r, ctx: ctx, loader: l, intact: Clock{}}
}

// Records returns the successor of a map of records.
func (r *Resealing) Records(m *tree.Map) (*tree.Map, error) { return r.treeMap(m, r.record) }

// Extents returns the successor of a map of extents. One that is damaged stays as it is.
func (r *Resealing) Extents(m *tree.Map) (*tree.Map, error) {
	m, err := r.treeMap(m, r.extent)
	return m, r.tolerate(err)
}

func (r *Resealing) tree(root tree.Ref, value func(tree.Entry) ([]byte, error)) (tree.Ref, error) {
	put := func(old blocks.Ref, plain []byte) (blocks.Ref, error) { return r.Reseal(blocks.Node, old, plain) }
	return tree.Rewriter{Loader: r.loader, Replaces: r.Foreign, Value: value, Put: put}.Rewrite(root)
}

func (r *Resealing) entries(all []tree.Entry, value func(tree.Entry) ([]byte, error)) (_ []tree.Entry, err error) {
	all = slices.Clone(all)
	for n := 0; n < len(all) && err == nil; n++ {
		if all[n].Value != nil {
			all[n].Value, err = value(all[n])
		}
	}
	return all, err
}

func (r *Resealing) treeMap(m *tree.Map, value func(tree.Entry) ([]byte, error)) (*tree.Map, error) {
	root, err := r.tree(m.Root(), value)
	if err != nil {
		return m, err
	}
	edits, err := r.entries(m.Edits(), value)
	if err != nil {
		return m, err
	}
	return tree.NewMap(root, edits...), nil
}

func (r *Resealing) record(e tree.Entry) ([]byte, error) {
	rec, err := decodeRecord(e.Value)
	if !tagOf(e.Key).holdsContent() || err != nil { // a malformed one is no worse for staying as it is
		return e.Value, nil
	}
	lost := r.lost
	rec.Payload, err = r.Payload(rec.Payload)
	for _, d := range rec.dots {
		if last, listed := r.intact[d.actor]; r.lost > lost && d.batch > 0 && (!listed || d.batch <= last) {
			r.intact[d.actor] = d.batch - 1
		}
	}
	return rec.encode(), err
}

// Payload returns the successor of a content.
func (r *Resealing) Payload(payload []byte) ([]byte, error) {
	c, err := content.Decode(payload)
	if err != nil || !content.HasBlocks(payload) {
		return payload, nil
	}
	if c.Listed, err = r.entries(c.Listed, r.extent); err == nil {
		c.Index, err = r.tree(c.Index, r.extent)
	}
	if err != nil {
		return payload, r.tolerate(err)
	}
	return c.Encode(), nil
}

func (r *Resealing) extent(entry tree.Entry) ([]byte, error) {
	e, err := content.DecodeExtent(entry)
	if err != nil || !r.Foreign(e.Block) {
		return entry.Value, nil
	}
	plain, err := r.Get(r.ctx, blocks.Data, e.Block)
	if err != nil {
		return entry.Value, r.tolerate(err)
	}
	e.Block, err = r.Reseal(blocks.Data, e.Block, plain)
	return e.Entry().Value, err
}

func (r *Resealing) tolerate(err error) error {
	if fault.Is(err, fault.Damaged) {
		r.lost++
		return nil
	}
	return err
}

// Doubting adds the batches with lost blocks to those in doubt. Another member may yet bring
// them whole, and that must not count as seen.
func (r *Resealing) Doubting(shared Clock) Clock {
	all := maps.Clone(r.intact)
	for actor, batch := range shared {
		if last, listed := all[actor]; !listed || batch < last {
			all[actor] = batch
		}
	}
	return all
}
