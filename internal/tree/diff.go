package tree

import (
	"bytes"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
)

// A Filter says whether any key in [from, to] is of interest.
type Filter func(from, to []byte) bool

// Diff calls visit, in key order, for each key whose value differs between two
// trees. An absent value is nil. It loads no subtree that both have, and none
// that a non-nil filter rules out.
func (l Loader) Diff(a, b Ref, filter Filter, visit func(key, inA, inB []byte) error) error {
	if a.Logical == b.Logical {
		return nil
	}
	if filter == nil {
		filter = func(_, _ []byte) bool { return true }
	}
	left, right, err := l.differingLeaves(a, b, filter)
	if err != nil {
		return err
	}
	for {
		x, err := left.peek()
		if err != nil {
			return err
		}
		y, err := right.peek()
		if err != nil || x.Key == nil && y.Key == nil {
			return err
		}
		key := x.Key
		if key == nil || y.Key != nil && bytes.Compare(y.Key, key) < 0 {
			key = y.Key
		}
		if inA, inB := left.take(key), right.take(key); !bytes.Equal(inA, inB) && filter(key, key) {
			if err := visit(key, inA, inB); err != nil {
				return err
			}
		}
	}
}

// differingLeaves goes down both trees a level at a time, so that fetching a
// level costs few round trips however wide it is.
func (l Loader) differingLeaves(a, b Ref, filter Filter) (left, right *frontier, err error) {
	l.forest.source.Prefetch(blocks.Node, slices.DeleteFunc([]blocks.Ref{a.Block, b.Block}, func(r blocks.Ref) bool { return r == blocks.Ref{} }))
	if left, err = l.frontier(a); err != nil {
		return nil, nil, err
	}
	if right, err = l.frontier(b); err != nil {
		return nil, nil, err
	}
	for {
		inLeft, inRight := left.hashes(), right.hashes()
		left.drop(inRight, filter)
		right.drop(inLeft, filter)
		level := max(left.level(), right.level())
		if level <= 0 {
			return left, right, nil
		}
		for _, f := range []*frontier{left, right} {
			if f.level() != level {
				continue
			}
			if err := f.descend(); err != nil {
				return nil, nil, err
			}
		}
	}
}

// A frontier is the subtrees of one level that are still to be compared.
type frontier struct {
	Loader
	subtrees []subtree
	ahead    int     // how many of them have been prefetched
	entries  []Entry // what is left of the current leaf
}

const prefetchWindow = 64

func (l Loader) frontier(root Ref) (*frontier, error) {
	f := &frontier{Loader: l}
	if root.Empty() {
		return f, nil
	}
	n, err := l.node(root, nil)
	if err == nil {
		f.subtrees = []subtree{{ref: root, level: n.level, last: n.last()}}
	}
	return f, err
}

func (f *frontier) level() int {
	if len(f.subtrees) == 0 {
		return -1
	}
	return f.subtrees[0].level
}

func (f *frontier) hashes() map[crypto.Hash]bool {
	set := make(map[crypto.Hash]bool, len(f.subtrees))
	for _, s := range f.subtrees {
		set[s.ref.Logical] = true
	}
	return set
}

func (f *frontier) drop(shared map[crypto.Hash]bool, filter Filter) {
	f.subtrees = slices.DeleteFunc(f.subtrees, func(s subtree) bool { return shared[s.ref.Logical] || !filter(s.after, s.last) })
}

func (f *frontier) descend() error {
	var below []subtree
	for len(f.subtrees) > 0 {
		after := f.subtrees[0].after
		n, err := f.next()
		if err != nil {
			return err
		}
		for at := range n.spans {
			below = append(below, n.child(at, after))
		}
	}
	f.subtrees, f.ahead = below, 0
	return nil
}

// next loads the first subtree and takes it off the frontier.
func (f *frontier) next() (*node, error) {
	if f.get != nil && f.ahead <= prefetchWindow/2 {
		var refs []blocks.Ref
		for ; f.ahead < min(prefetchWindow, len(f.subtrees)); f.ahead++ {
			refs = append(refs, f.subtrees[f.ahead].ref.Block)
		}
		f.forest.source.Prefetch(blocks.Node, refs)
	}
	s := f.subtrees[0]
	f.subtrees, f.ahead = f.subtrees[1:], f.ahead-1
	return f.load(s, nil)
}

// peek returns the next entry of a frontier of leaves, or the zero Entry.
func (f *frontier) peek() (Entry, error) {
	if len(f.entries) == 0 {
		if len(f.subtrees) == 0 {
			return Entry{}, nil
		}
		n, err := f.next()
		if err != nil {
			return Entry{}, err
		}
		f.entries = n.entries()
	}
	return f.entries[0], nil
}

// take consumes and returns the value of key if that is the next entry.
func (f *frontier) take(key []byte) []byte {
	if len(f.entries) == 0 || !bytes.Equal(f.entries[0].Key, key) {
		return nil
	}
	value := f.entries[0].Value
	f.entries = f.entries[1:]
	return value
}
