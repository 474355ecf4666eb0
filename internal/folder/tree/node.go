// Package tree is an ordered map kept in a Merkle tree of blocks, whose shape
// depends on its keys alone (a prolly tree). Equal parts of two maps therefore
// have equal hashes, and a diff costs only what differs. Nodes load on demand.
package tree

import (
	"bytes"
	"encoding/binary"
	"sort"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
)

// A Ref names a tree or a subtree. The zero Ref is the empty tree.
type Ref struct {
	_     struct{} `cbor:",toarray"`
	Block blocks.Ref
	// Logical is a keyed hash of the keys and values below, the same whoever
	// sealed them and in whichever epoch.
	Logical crypto.Hash
}

// Empty reports whether r is the empty tree.
func (r Ref) Empty() bool { return r == Ref{} }

// Append appends the binary form of r.
func (r Ref) Append(dst []byte) []byte { return append(r.Block.Append(dst), r.Logical[:]...) }

// ReadRef reads what Ref.Append wrote.
func ReadRef(r *codec.Reader) Ref {
	ref := Ref{Block: blocks.ReadRef(r)}
	r.Fill(ref.Logical[:])
	return ref
}

// An Entry is a key, which is never empty, and its value. As an edit, an Entry
// with a nil Value deletes the key.
type Entry struct{ Key, Value []byte }

// A node is immutable. In a leaf (level 0) the entries are the map's. Above,
// each holds the last key of a child, and that child's Ref.
type node struct {
	level int
	data  []byte
	spans []span
}

// A span is where an entry lies in its node's data. It is a third of an Entry's
// size, and holds no pointer for the collector to follow.
type span struct{ key, keyEnd, value, valueEnd uint32 }

func (n *node) key(at int) []byte {
	s := n.spans[at]
	return n.data[s.key:s.keyEnd:s.keyEnd]
}

func (n *node) entry(at int) Entry {
	s := n.spans[at]
	return Entry{Key: n.key(at), Value: n.data[s.value:s.valueEnd:s.valueEnd]}
}

func (n *node) entries() []Entry {
	entries := make([]Entry, len(n.spans))
	for at := range entries {
		entries[at] = n.entry(at)
	}
	return entries
}

// size is roughly the node's memory.
func (n *node) size() int { return cap(n.data) + 16*len(n.spans) + 300 }

// search returns the index of the first entry whose key is at least key.
func (n *node) search(key []byte) int {
	return sort.Search(len(n.spans), func(at int) bool { return bytes.Compare(n.key(at), key) >= 0 })
}

const (
	nodeFormat = 1
	maxLevel   = 16
)

func encodeNode(level int, entries []Entry) []byte {
	size := 2 + binary.MaxVarintLen32
	for _, e := range entries {
		size += len(e.Key) + len(e.Value) + 4
	}
	data := append(make([]byte, 0, size), nodeFormat, byte(level))
	data = binary.AppendUvarint(data, uint64(len(entries)))
	for _, e := range entries {
		data = codec.AppendBytes(codec.AppendBytes(data, e.Key), e.Value)
	}
	return data
}

func decodeNode(data []byte) (*node, error) {
	r := codec.NewReader(data)
	if r.Byte() > nodeFormat {
		return nil, codec.ErrNewer
	}
	n := &node{level: int(r.Byte()), data: data}
	n.spans = make([]span, r.Count(4))
	r.Require(len(n.spans) > 0 && n.level <= maxLevel)
	field := func() (content []byte, from, to uint32) {
		content = r.Bytes()
		end := len(data) - r.Left()
		return content, uint32(end - len(content)), uint32(end)
	}

	var previous []byte
	for at := range n.spans {
		var e Entry
		s := &n.spans[at]
		e.Key, s.key, s.keyEnd = field()
		e.Value, s.value, s.valueEnd = field()
		r.Require(bytes.Compare(previous, e.Key) < 0 && len(e.Value) > 0)
		if n.level > 0 {
			child := codec.NewReader(e.Value)
			r.Require(!ReadRef(child).Empty() && child.Close() == nil)
		}
		previous = e.Key
	}
	return n, r.Close()
}

// logical returns what a node's logical hash covers: all but its children's blocks.
func (n *node) logical() []byte {
	if n.level == 0 {
		return n.data
	}
	entries := n.entries()
	for at, e := range entries {
		entries[at] = Entry{Key: e.Key, Value: e.Value[len(e.Value)-len(crypto.Hash{}):]}
	}
	return encodeNode(n.level, entries)
}

// A subtree is a Ref with what its parent says of it: its level, and that its
// keys lie in (after, last].
type subtree struct {
	ref         Ref
	level       int
	after, last []byte
}

func (n *node) child(at int, after []byte) subtree {
	if at > 0 {
		after = n.key(at - 1)
	}
	e := n.entry(at)
	return subtree{ref: ReadRef(codec.NewReader(e.Value)), level: n.level - 1, after: after, last: e.Key}
}

func (n *node) last() []byte { return n.key(len(n.spans) - 1) }
