package records

import (
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Reach finds the blocks that states of the folder need.
type Reach struct {
	Loader tree.Loader
	// Visit gets each block, perhaps often. For a node, it says whether to go below it.
	Visit func(blocks.Kind, blocks.Ref) bool
	// Extent, if set, gets each extent, in place of a Visit to its block.
	Extent func(content.Extent)
	// Enter, if set, must agree to that as well.
	Enter func(Walked) bool
	// Unreadable is as in tree.Walker.
	Unreadable func(error) error
}

// A Walked is a node, with the sort of tree that it was read as. That decides which
// blocks lie below it, and a member can name any node as any sort.
type Walked struct {
	as   treeSort
	name blocks.Name
}

// Once returns an Enter that goes below each node once.
func Once() func(Walked) bool {
	entered := map[Walked]bool{}
	return func(node Walked) bool {
		first := !entered[node]
		entered[node] = true
		return first
	}
}

type treeSort byte

const (
	anyTree treeSort = iota
	stateTree
	extentTree
	holdsTree
)

// Tree walks the nodes of any tree.
func (r Reach) Tree(root tree.Ref) error { return r.walk(anyTree, root, nil) }

func (r Reach) walk(as treeSort, root tree.Ref, entry func(tree.Entry) error) error {
	return tree.Walker{Loader: r.Loader, Entry: entry, Unreadable: r.Unreadable, Enter: func(ref blocks.Ref, _ bool) bool {
		return r.Visit(blocks.Node, ref) && (r.Enter == nil || r.Enter(Walked{as, ref.Name}))
	}}.Walk(root)
}

// State walks the tree of a snapshot, and the content of all its files.
func (r Reach) State(root tree.Ref) error {
	return r.walk(stateTree, root, func(e tree.Entry) error {
		if !tagOf(e.Key).holdsContent() {
			return nil
		}
		rec, err := decodeRecord(e.Value)
		if err != nil {
			return r.malformed(err)
		}
		return r.content(rec.Payload)
	})
}

// Files visits the contents of files in the nodes of a state that it goes below, and no block of theirs.
func (r Reach) Files(root tree.Ref, visit func(id ID, payload []byte)) error {
	return r.walk(anyTree, root, func(e tree.Entry) error {
		for id, payload := range FileContents([]tree.Entry{e}) {
			visit(id, payload)
		}
		return nil
	})
}

// Item walks the content and the xattrs of one node.
func (r Reach) Item(item Item) error {
	for _, rec := range item.records {
		if tagOf(rec.key).holdsContent() {
			if err := r.content(rec.Payload); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r Reach) malformed(err error) error {
	if r.Unreadable != nil {
		return r.Unreadable(err)
	}
	return err
}

func (r Reach) content(payload []byte) error {
	c, err := content.Decode(payload)
	if err != nil {
		return r.malformed(err)
	}
	return r.Extents(c.Index, c.Listed)
}

// Extents walks the blocks of a content.
func (r Reach) Extents(index tree.Ref, listed []tree.Entry) error {
	visit := func(entry tree.Entry) error {
		e, err := content.DecodeExtent(entry)
		if err != nil {
			return r.malformed(err)
		}
		if r.Extent != nil {
			r.Extent(e)
		} else {
			r.Visit(blocks.Data, e.Block)
		}
		return nil
	}
	for _, entry := range listed {
		if err := visit(entry); err != nil {
			return err
		}
	}
	return r.walk(extentTree, index, visit)
}

// Holds is what a device needs besides its snapshot. Its head names them, so that
// cleaning spares them.
type Holds struct {
	// Settled divides the device's outbox. Of the blocks before it, the device will
	// never again use one that neither the snapshot nor the other fields reach.
	Settled blocks.Position `cbor:"1,keyasint"`
	// Contents are those of open files that the snapshot lacks.
	Contents [][]byte `cbor:"2,keyasint"`
	// Trees are whole earlier states.
	Trees []tree.Ref `cbor:"3,keyasint"`
}

// StateWith stores a state that holds just one content, for Holds.Trees.
func StateWith(l tree.Loader, payload []byte) (tree.Ref, error) {
	return l.Apply(tree.Ref{}, []tree.Entry{{Key: RootID.key(tagContent), Value: written(Value{Payload: payload}).encode()}})
}

// ContentsOf returns the contents of files and xattrs among edits.
func ContentsOf(edits []tree.Entry) (payloads [][]byte) {
	for _, e := range edits {
		if r, err := decodeRecord(e.Value); err == nil && tagOf(e.Key).holdsContent() {
			payloads = append(payloads, r.Payload)
		}
	}
	return payloads
}

// Holds walks what a device holds besides its snapshot.
func (r Reach) Holds(h Holds) error {
	for _, payload := range h.Contents {
		if err := r.content(payload); err != nil {
			return err
		}
	}
	for _, root := range h.Trees {
		if err := r.State(root); err != nil {
			return err
		}
	}
	return nil
}

// The first byte of a key in a stored Holds. The rest is the hash of its value.
const (
	heldContent byte = iota + 1
	heldTree
)

// Entries returns the contents and trees as the sorted entries of a tree, which
// has room for any number of them.
func (h Holds) Entries() (entries []tree.Entry) {
	add := func(kind byte, value []byte) {
		hash := crypto.Sum(value)
		entries = append(entries, tree.Entry{Key: append([]byte{kind}, hash[:]...), Value: value})
	}
	for _, payload := range h.Contents {
		add(heldContent, payload)
	}
	for _, root := range h.Trees {
		add(heldTree, root.Append(nil))
	}
	slices.SortFunc(entries, func(a, b tree.Entry) int { return slices.Compare(a.Key, b.Key) })
	return slices.CompactFunc(entries, func(a, b tree.Entry) bool { return slices.Equal(a.Key, b.Key) })
}

// StoredHolds is Holds for a tree that was made from Holds.Entries. Damage in an
// earlier state does not count: a cleaning may have come before the hold on it.
func (r Reach) StoredHolds(root tree.Ref) error {
	earlier := r
	earlier.Unreadable = func(err error) error {
		if fault.Is(err, fault.Damaged) {
			return nil
		}
		return r.malformed(err)
	}
	return r.walk(holdsTree, root, func(e tree.Entry) error {
		if e.Key[0] == heldContent {
			return r.content(e.Value)
		}
		held := codec.NewReader(e.Value)
		root := tree.ReadRef(held)
		if err := tree.Decoded(held); err != nil {
			return r.malformed(err)
		}
		return earlier.State(root)
	})
}
