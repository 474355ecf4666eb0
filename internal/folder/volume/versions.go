package volume

import (
	"bytes"
	"maps"
	"slices"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A handle keeps the version of a file that it opened, and sees appends to it.
//
// The kernel has one cache for each Ino. So when other content comes for a file that
// is being read, its Ino stays with the readers as a replaced version, and lookups
// get a new one. While a program here writes the file, the whole device keeps the
// writer's version; see seenContent and commit for what then saves the other.

// openFiles returns all versions that have handles, or may get some.
func (v *Volume) openFiles() []*file {
	return slices.AppendSeq(slices.Collect(maps.Values(v.files)), maps.Keys(v.replaced))
}

// overtake tells an open file what a merge has made of its node.
func (v *Volume) overtake(f *file, n *node, before *tree.Map) {
	switch {
	case !n.exists():
		if !f.deleted() {
			f.lost = view{before, v.forest.Local()}.excerpt(f.id)
		}
		f.behind = nil
		return
	case bytes.Equal(n.content.payload, f.base.payload):
		f.base, f.behind = n.content.value, nil
	default:
		f.behind = n
	}
	if f.unlinked { // another member's edit beat our delete, so the handles' changes count again
		if in, ok := v.inodes.find(f.id); ok {
			in.removed = nil
		}
	}
	f.lost, f.unlinked = nil, false
	v.settle(f)
}

// excerpt returns the records of a node and of all directories above it, so that
// keeping them holds no other file. If it cannot read them, it returns the whole state.
func (v view) excerpt(id nodeID) *tree.Map {
	part, met := tree.NewMap(tree.Ref{}), map[nodeID]bool{rootID: true}
	for queue := []nodeID{id}; len(queue) > 0; {
		if id = pop(&queue); met[id] {
			continue
		}
		met[id] = true
		records, err := v.records(id, tagAttr, tagXattr)
		if err != nil {
			return v.state
		}
		for _, r := range records {
			part.Set(r.key, r.encode())
			if _, t, _ := splitKey(r.key); t == tagPlace {
				p, _ := decodePlace(r.payload) // a repair reports it
				queue = append(queue, p.parent)
			}
		}
	}
	return part
}

// settle lets new opens have what was merged, unless a program is writing the
// file, and forgets a file that is idle.
func (v *Volume) settle(f *file) {
	if f.writers > 0 || f.unsealed() || v.files[f.id] != f {
		return
	}
	in, known := v.inodes.find(f.id)
	switch size := f.stat.Size; {
	case f.handles == 0:
		if delete(v.files, f.id); known && f.behind != nil {
			v.watcher.NodeChanged(in.ino, true)
		}
	case f.behind == nil || !known:
	case f.longer != nil && bytes.Equal(f.longer, f.behind.content.payload) && v.startFrom(f, f.behind) == nil:
		in.served = f.base.stamp
		v.watcher.Appended(in.ino, size)
	default:
		v.retire(in, f)
	}
}

// retire leaves an inode to the readers of f, and takes the node's names from it.
func (v *Volume) retire(in *inode, f *file) {
	delete(v.files, f.id)
	v.inodes.detach(in)
	in.replaced, v.replaced[f] = f, true
	places := f.behind.places
	if n, err := (view{v.state, v.forest.Local()}).node(f.id); err == nil { // it may have moved since
		places = n.places
	}
	for _, p := range places {
		if dir, ok := v.inodes.find(p.parent); ok {
			v.watcher.EntryChanged(dir.ino, p.name)
		}
	}
	v.watcher.NodeChanged(in.ino, false)
}

// reinstate makes a replaced version the device's again, as if it had been open for
// writing all along. Only one version can be, so it fails if another is being written.
func (v *Volume) reinstate(tx *txn, in *inode) error {
	n, err := v.live(tx, in.ino)
	if err != nil {
		return err
	}
	if f := v.files[in.id]; f != nil && (f.writers > 0 || f.unsealed()) {
		return syscall.ESTALE
	}
	if newer, ok := v.inodes.find(in.id); ok {
		f, err := v.fileOf(tx, newer)
		if err != nil {
			return err
		}
		f.behind = n
		v.retire(newer, f)
	}
	f := in.replaced
	delete(v.replaced, f)
	v.inodes.attach(in)
	if in.replaced, f.behind = nil, n; bytes.Equal(n.content.payload, f.base.payload) {
		f.base, f.behind = n.content.value, nil
	}
	return nil
}

// Successor returns the Ino that lookups find in place of a replaced version, if there is one.
func (v *Volume) Successor(ino Ino) (Ino, bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if in, ok := v.inodes.byIno[ino]; ok && in.replaced != nil {
		if newer, ok := v.inodes.find(in.id); ok {
			return newer.ino, true
		}
	}
	return 0, false
}
