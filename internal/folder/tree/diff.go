package tree

import (
	"bytes"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
)

// A Filter says whether any key in [from, to] is of interest.
type Filter func(from, to []byte) bool

// Diff calls visit, in key order, for each key whose value differs between two
// trees. An absent value is nil. It loads no subtree that both have, and none
// that a non-nil filter rules out.
func (l Loader) Diff(a, b Ref, filter Filter, visit func(key, inA, inB []byte) error) error {
	return diff(&frontier{Loader: l}, a, b, filter, visit)
}

// DiffReadable is Diff for an a that may be damaged. It leaves out the keys that
// would lie in nodes of a which cannot be read, whatever b has there.
func (l Loader) DiffReadable(a, b Ref, visit func(key, inA, inB []byte) error) error {
	if !a.Empty() {
		if _, err := l.node(a, nil); fault.Is(err, fault.Damaged) {
			return nil
		}
	}
	left := &frontier{Loader: l, tolerant: true}
	return diff(left, a, b, nil, func(key, inA, inB []byte) error {
		if at := left.holeFrom(key); at < len(left.holes) && bytes.Compare(left.holes[at].after, key) < 0 {
			return nil
		}
		return visit(key, inA, inB)
	})
}

func diff(left *frontier, a, b Ref, filter Filter, visit func(key, inA, inB []byte) error) error {
	if a.Logical == b.Logical {
		return nil
	}
	if filter == nil {
		filter = func(_, _ []byte) bool { return true }
	}
	right := &frontier{Loader: left.Loader}
	left.prefetch(slices.DeleteFunc([]blocks.Ref{a.Block, b.Block}, func(r blocks.Ref) bool { return r == blocks.Ref{} }))
	if err := left.start(a); err != nil {
		return err
	}
	if err := right.start(b); err != nil {
		return err
	}
	if err := toDifferingLeaves(left, right, filter); err != nil {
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

// toDifferingLeaves goes down both trees a level at a time, so that fetching a
// level costs few round trips however wide it is.
func toDifferingLeaves(left, right *frontier, filter Filter) error {
	for {
		inLeft, inRight := left.hashes(), right.hashes()
		left.drop(inRight, filter)
		right.drop(inLeft, filter)
		level := max(left.level(), right.level())
		if level <= 0 {
			return nil
		}
		for _, f := range []*frontier{left, right} {
			if f.level() != level {
				continue
			}
			if err := f.descend(); err != nil {
				return err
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

	// A tolerant frontier takes a damaged subtree for empty, and notes it among its holes, in key order.
	tolerant bool
	holes    []subtree
}

// holeFrom returns the index of the first hole that does not end before key.
func (f *frontier) holeFrom(key []byte) int {
	at, _ := slices.BinarySearchFunc(f.holes, key, func(s subtree, key []byte) int { return bytes.Compare(s.last, key) })
	return at
}

const prefetchWindow = 64

func (f *frontier) start(root Ref) error {
	if root.Empty() {
		return nil
	}
	n, err := f.node(root, nil)
	if err == nil {
		f.subtrees = []subtree{{ref: root, level: n.level, last: n.last()}}
	}
	return err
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
	if f.ctx != nil && f.ahead <= prefetchWindow/2 {
		var refs []blocks.Ref
		for ; f.ahead < min(prefetchWindow, len(f.subtrees)); f.ahead++ {
			refs = append(refs, f.subtrees[f.ahead].ref.Block)
		}
		f.prefetch(refs)
	}
	s := f.subtrees[0]
	f.subtrees, f.ahead = f.subtrees[1:], f.ahead-1
	n, err := f.load(s, nil)
	if f.tolerant && fault.Is(err, fault.Damaged) {
		f.holes = slices.Insert(f.holes, f.holeFrom(s.last), s)
		return &node{}, nil
	}
	return n, err
}

// peek returns the next entry of a frontier of leaves, or the zero Entry.
func (f *frontier) peek() (Entry, error) {
	for len(f.entries) == 0 {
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
