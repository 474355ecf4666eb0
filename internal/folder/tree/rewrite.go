package tree

import (
	"github.com/faustfs/faustfs/internal/blocks"
)

// A Rewriter replaces nodes of stored trees, and the values in them. Keys stay, and so
// does the shape.
type Rewriter struct {
	Loader
	// Replaces says whether a node needs a successor. If not, neither does any below it.
	Replaces func(blocks.Ref) bool
	// Value returns the new value of an entry in a leaf that is replaced.
	Value func(Entry) ([]byte, error)
	// Put stores the successor of a node.
	Put func(old blocks.Ref, plain []byte) (blocks.Ref, error)
}

// Rewrite returns the successor of a tree.
func (r Rewriter) Rewrite(root Ref) (Ref, error) {
	if root.Empty() || !r.Replaces(root.Block) {
		return root, nil
	}
	n, err := r.node(root, nil)
	if err != nil {
		return root, err
	}
	return r.replace(root, n, nil)
}

func (r Rewriter) replace(old Ref, n *node, after []byte) (_ Ref, err error) {
	entries := n.entries()
	for at := 0; at < len(entries) && err == nil; at++ {
		if n.level == 0 {
			entries[at].Value, err = r.Value(entries[at])
		} else if s := n.child(at, after); r.Replaces(s.ref.Block) {
			entries[at].Value, err = r.replaceChild(s)
		}
	}
	if err == nil {
		n, err = decodeNode(encodeNode(n.level, entries))
	}
	if err != nil {
		return old, err
	}
	block, err := r.Put(old.Block, n.data)
	return Ref{Block: block, Logical: r.forest.logicalKey.MAC(n.logical())}, err
}

func (r Rewriter) replaceChild(s subtree) ([]byte, error) {
	child, err := r.load(s, nil)
	if err != nil {
		return nil, err
	}
	ref, err := r.replace(s.ref, child, s.after)
	return ref.Append(nil), err
}
