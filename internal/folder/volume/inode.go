package volume

import (
	"bytes"
	"encoding/binary"
	"syscall"

	"github.com/google/btree"
)

// An Ino is the handle by which operations name a node, or one version of a file.
// Each Stat that Lookup, Make, Link or List returns counts as one reference, and
// the Ino is valid until Forget has taken them all back.
type Ino uint64

// A Number is a node's inode number. It follows from the node's id, so it is the
// same for all versions, after a remount and on every device.
type Number uint64

// A node's Ino is its Number, or if that is taken, one from firstSpare on.
const firstSpare Ino = 1 << 63

// Root is the top directory. It is always valid.
const Root Ino = 1

func (id nodeID) number() Number { return Number(id.ino()) }

func (id nodeID) ino() Ino {
	if id == rootID {
		return Root
	}
	return max(Root+1, Ino(binary.BigEndian.Uint64(id[:])+binary.BigEndian.Uint64(id[8:]))%firstSpare)
}

type inode struct {
	id         nodeID
	ino        Ino
	references uint64
	// served stamps the content that the Watcher may have cached.
	served stamp
	// removed is the last state of a node that was deleted here while referenced.
	removed *file
	// replaced is the version that this inode stands for, once it is no longer the node's.
	replaced *file
	// entry is the name under which the Watcher last got it.
	entry      entryHash
	generation uint32
	lookups    uint32 // in a directory, since a listing began
	seen       bool   // a program has made or opened it, under that name
}

type inodeTable struct {
	byIno map[Ino]*inode
	byID  *btree.BTreeG[*inode] // without the replaced
	// displaced has those of byID with a spare Ino.
	displaced map[nodeID]*inode
	spare     Ino
}

func newInodeTable() *inodeTable {
	t := &inodeTable{
		spare:     firstSpare,
		byIno:     map[Ino]*inode{},
		displaced: map[nodeID]*inode{},
		byID:      btree.NewG(32, func(a, b *inode) bool { return bytes.Compare(a.id[:], b.id[:]) < 0 }),
	}
	t.reference(&node{}, 0)
	return t
}

func (t *inodeTable) find(id nodeID) (*inode, bool) {
	if in, ok := t.byIno[id.ino()]; ok && in.id == id && in.replaced == nil {
		return in, true
	}
	in, ok := t.displaced[id]
	return in, ok
}

func (t *inodeTable) reference(n *node, under entryHash) *inode {
	in, ok := t.find(n.id)
	if !ok {
		in = &inode{id: n.id, ino: n.id.ino(), served: n.content.stamp}
		if t.byIno[in.ino] != nil {
			in.ino, t.spare = t.spare, t.spare+1
		}
		t.byIno[in.ino] = in
		t.attach(in)
	}
	in.entry, in.seen = under, in.seen && in.entry == under
	in.references++
	if in.removed != nil && in.removed.stat.Kind == Directory {
		in.generation++
	}
	in.removed = nil // a merge has brought it back
	return in
}

// attach makes an inode the one that lookups of its node find.
func (t *inodeTable) attach(in *inode) {
	if in.ino >= firstSpare {
		t.displaced[in.id] = in
	}
	t.byID.ReplaceOrInsert(in)
}

func (t *inodeTable) detach(in *inode) {
	delete(t.displaced, in.id)
	t.byID.Delete(in)
}

// identify fills in what a Stat says of the inode.
func (in *inode) identify(st *Stat) {
	st.Ino, st.Number, st.Generation, st.Replaced = in.ino, in.id.number(), in.generation, in.replaced != nil
}

func (t *inodeTable) knowsAny(first, last nodeID) (found bool) {
	t.byID.AscendGreaterOrEqual(&inode{id: first}, func(in *inode) bool {
		found = bytes.Compare(in.id[:], last[:]) <= 0
		return false
	})
	return found
}

func (t *inodeTable) get(ino Ino) (*inode, error) {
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
		if in.replaced == nil {
			v.inodes.detach(in)
		}
	}
}

// Number returns the inode number of the node behind ino.
func (v *Volume) Number(ino Ino) Number {
	if ino >= firstSpare {
		v.mu.Lock()
		defer v.mu.Unlock()
		if in, ok := v.inodes.byIno[ino]; ok {
			return in.id.number()
		}
	}
	return Number(ino)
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
