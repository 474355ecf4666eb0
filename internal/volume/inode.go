package volume

import (
	"bytes"
	"encoding/binary"
	"syscall"

	"github.com/google/btree"
)

// An Ino is a node's inode number, and the handle by which operations name it.
// It follows from the node's id, so it is the same after a remount and on every
// device. Each Stat that Lookup, Make, Link or List returns counts as one
// reference, and the Ino is valid until Forget has taken them all back.
type Ino uint64

// Root is the top directory. It is always valid.
const Root Ino = 1

func (id nodeID) ino() Ino {
	if id == rootID {
		return Root
	}
	return max(Root+1, Ino(binary.BigEndian.Uint64(id[:])+binary.BigEndian.Uint64(id[8:]))&(1<<63-1))
}

type inode struct {
	id         nodeID
	ino        Ino
	references uint64
	// served stamps the content that the Watcher may have cached.
	served stamp
	// removed is the last state of a node that was deleted here while referenced.
	removed    *file
	generation uint32
	lookups    uint32 // in a directory, since a listing began
}

type inodeTable struct {
	byIno map[Ino]*inode
	byID  *btree.BTreeG[*inode]
	// displaced has those whose own number was taken.
	displaced map[nodeID]*inode
}

func newInodeTable() inodeTable {
	t := inodeTable{
		byIno:     map[Ino]*inode{},
		displaced: map[nodeID]*inode{},
		byID:      btree.NewG(32, func(a, b *inode) bool { return bytes.Compare(a.id[:], b.id[:]) < 0 }),
	}
	t.reference(&node{})
	return t
}

func (t inodeTable) find(id nodeID) (*inode, bool) {
	if in, ok := t.byIno[id.ino()]; ok && in.id == id {
		return in, true
	}
	in, ok := t.displaced[id]
	return in, ok
}

func (t inodeTable) reference(n *node) *inode {
	in, ok := t.find(n.id)
	if !ok {
		in = &inode{id: n.id, ino: n.id.ino(), served: n.content.stamp}
		for t.byIno[in.ino] != nil { // two ids with one number: all but impossible, and harmless
			in.ino++
			t.displaced[in.id] = in
		}
		t.byIno[in.ino] = in
		t.byID.ReplaceOrInsert(in)
	}
	in.references++
	if in.removed != nil && in.removed.stat.Kind == Directory {
		in.generation++
	}
	in.removed = nil // a merge has brought it back
	return in
}

// identify fills in what a Stat says of the inode.
func (in *inode) identify(st *Stat) { st.Ino, st.Generation = in.ino, in.generation }

func (t inodeTable) knowsAny(first, last nodeID) (found bool) {
	t.byID.AscendGreaterOrEqual(&inode{id: first}, func(in *inode) bool {
		found = bytes.Compare(in.id[:], last[:]) <= 0
		return false
	})
	return found
}

func (t inodeTable) get(ino Ino) (*inode, error) {
	if in, ok := t.byIno[ino]; ok {
		return in, nil
	}
	return nil, syscall.ESTALE
}

// Forget takes back references to a node.
func (v *Volume) Forget(ino Ino, references uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	in, ok := v.inodes.byIno[ino]
	if !ok || ino == Root {
		return
	}
	if in.references -= min(references, in.references); in.references == 0 {
		delete(v.inodes.byIno, ino)
		delete(v.inodes.displaced, in.id)
		v.inodes.byID.Delete(in)
	}
}

// live returns the node behind ino. If another member has deleted it, the error
// is ESTALE, on which the kernel walks the path again.
func (v *Volume) live(tx *txn, ino Ino) (*node, error) {
	in, err := v.inodes.get(ino)
	if err != nil {
		return nil, err
	}
	n, err := tx.node(in.id)
	switch {
	case err != nil:
		return nil, err
	case n.exists():
		return n, nil
	case in.removed != nil:
		return nil, syscall.ENOENT
	}
	return nil, syscall.ESTALE
}

func (v *Volume) newID() nodeID {
	v.nodes, v.cfg.Skip = v.nodes+v.cfg.Skip+1, 0
	var id nodeID
	binary.BigEndian.PutUint64(id[copy(id[:], v.cfg.Actor[:]):], v.nodes)
	return id
}
