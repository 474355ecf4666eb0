package tree

import "github.com/faustfs/faustfs/internal/blocks"

// A Walker goes through the nodes of stored trees, parents first.
type Walker struct {
	Loader
	// Enter says whether to load a node and go below it. A root never counts as a leaf.
	Enter func(ref blocks.Ref, leaf bool) bool
	// Entry, if set, gets the entries of each leaf that is entered.
	Entry func(Entry) error
	// Unreadable, if set, may return nil to go on past a node that cannot be loaded.
	Unreadable func(error) error
}

// Walk walks one tree.
func (w Walker) Walk(root Ref) error {
	if root.Empty() || !w.Enter(root.Block, false) {
		return nil
	}
	n, err := w.node(root, nil)
	return w.below(n, nil, err)
}

func (w Walker) below(n *node, after []byte, loading error) error {
	switch {
	case loading != nil && w.Unreadable != nil:
		return w.Unreadable(loading)
	case loading != nil:
		return loading
	case n.level == 0:
		for at := 0; w.Entry != nil && at < len(n.spans); at++ {
			if err := w.Entry(n.entry(at)); err != nil {
				return err
			}
		}
		return nil
	}
	var entered []subtree
	var refs []blocks.Ref
	for at := range n.spans {
		if s := n.child(at, after); w.Enter(s.ref.Block, s.level == 0) {
			entered, refs = append(entered, s), append(refs, s.ref.Block)
		}
	}
	w.prefetch(refs)
	for _, s := range entered {
		child, err := w.load(s, nil)
		if err := w.below(child, s.after, err); err != nil {
			return err
		}
	}
	return nil
}
