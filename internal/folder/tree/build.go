package tree

import (
	"bytes"
	"slices"
	"sort"

	"github.com/faustfs/faustfs/internal/codec"
)

// Apply returns the tree that results from edits, which are sorted by key and
// have each key once. It rewrites only the nodes on their paths.
func (l Loader) Apply(root Ref, edits []Entry) (Ref, error) {
	if len(edits) == 0 {
		return root, nil
	}
	b := &builder{Loader: l}
	n := &node{}
	if !root.Empty() {
		var err error
		if n, err = l.node(root, nil); err != nil {
			return Ref{}, err
		}
	}
	if err := b.rewrite(n, nil, edits); err != nil {
		return Ref{}, err
	}
	return b.finish()
}

// A builder takes a tree's entries in order, and cuts them into nodes.
type builder struct {
	Loader
	open [maxLevel + 1][]Entry // the unfinished node of each level
}

// rewrite feeds the builder what is below n, with the edits made.
func (b *builder) rewrite(n *node, after []byte, edits []Entry) error {
	if n.level == 0 {
		return b.rewriteLeaf(n, edits)
	}
	for at := range n.spans {
		e, isLast := n.entry(at), at == len(n.spans)-1
		mine := len(edits)
		if !isLast {
			mine = sort.Search(len(edits), func(at int) bool { return bytes.Compare(edits[at].Key, e.Key) > 0 })
		}
		var err error
		if mine == 0 && b.closedBelow(n.level) {
			err = b.add(n.level, e, isLast)
		} else {
			err = b.descend(n.child(at, after), edits[:mine])
		}
		if err != nil {
			return err
		}
		edits = edits[mine:]
	}
	return nil
}

func (b *builder) descend(s subtree, edits []Entry) error {
	child, err := b.load(s, nil)
	if err != nil {
		return err
	}
	return b.rewrite(child, s.after, edits)
}

func (b *builder) rewriteLeaf(n *node, edits []Entry) error {
	for old := n.entries(); len(old) > 0 || len(edits) > 0; {
		order := -1
		if len(old) == 0 {
			order = 1
		} else if len(edits) > 0 {
			order = bytes.Compare(old[0].Key, edits[0].Key)
		}
		var next Entry
		if order <= 0 {
			next, old = old[0], old[1:]
		}
		if order >= 0 {
			next, edits = edits[0], edits[1:]
		}
		if next.Value == nil {
			continue
		}
		if err := b.add(0, next, order > 0 || len(old) == 0); err != nil {
			return err
		}
	}
	return nil
}

// closedBelow reports whether an untouched subtree can be kept whole: no entries
// from its left are waiting to join its nodes.
func (b *builder) closedBelow(level int) bool {
	return !slices.ContainsFunc(b.open[:level], func(open []Entry) bool { return len(open) > 0 })
}

// add appends an entry to a level. One from the middle of an old node is known
// not to end a node, which saves hashing its key.
func (b *builder) add(level int, e Entry, mayEnd bool) error {
	b.open[level] = append(b.open[level], e)
	if mayEnd && b.forest.rank(e.Key) > level {
		return b.close(level)
	}
	return nil
}

func (b *builder) close(level int) error {
	entries := b.open[level]
	ref, err := b.forest.save(level, entries)
	if err != nil {
		return err
	}
	b.open[level] = entries[:0]
	return b.add(level+1, Entry{Key: entries[len(entries)-1].Key, Value: ref.Append(nil)}, true)
}

// finish closes the right edge. The root is the lowest node that holds everything.
func (b *builder) finish() (Ref, error) {
	for level, top := 0, b.top(); top >= 0; level, top = level+1, b.top() {
		open := b.open[level]
		switch {
		case level == top && level > 0 && len(open) == 1:
			return b.lowest(subtree{ref: ReadRef(codec.NewReader(open[0].Value)), level: level - 1, last: open[0].Key})
		case level == top:
			return b.forest.save(level, open)
		case len(open) > 0:
			if err := b.close(level); err != nil {
				return Ref{}, err
			}
		}
	}
	return Ref{}, nil
}

// top returns the highest level with an unfinished node, or -1.
func (b *builder) top() int {
	level := maxLevel
	for level >= 0 && len(b.open[level]) == 0 {
		level--
	}
	return level
}

func (b *builder) lowest(s subtree) (Ref, error) {
	for s.level > 0 {
		n, err := b.load(s, nil)
		if err != nil {
			return Ref{}, err
		}
		if len(n.spans) > 1 {
			break
		}
		s = n.child(0, nil)
	}
	return s.ref, nil
}
