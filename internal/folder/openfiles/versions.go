package openfiles

import (
	"bytes"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// A handle keeps the version of a file that it opened, and sees appends to it.
//
// The kernel has one cache for each Ino. So when other content comes for a file that
// is being read, its Ino stays with the readers as a replaced version, and lookups
// get a new one. While a program here writes the file, the whole device keeps the
// writer's version; see Seen and records.Txn.SetContent for what then saves the other.

// overtake tells an open file what a merge has made of its node.
func (s *Step) overtake(f *file, n *records.Node, before records.View) {
	if !n.Exists() {
		if f.behind = nil; !f.deleted() {
			f.lost = before.Excerpt(f.id)
		}
		return
	}
	// If another member's edit beat our delete, the handles' changes count again.
	if in := s.Inodes.Find(f.id); in != nil && f.unlinked {
		delete(s.table.removed, in.Ino)
	}
	f.compare(n)
	f.lost, f.unlinked, f.nameless = nil, false, false
	s.settle(f)
}

// compare notes whether a file is behind its node.
func (f *file) compare(n *records.Node) {
	if f.behind = n; bytes.Equal(n.Content.Payload, f.base.Payload) {
		f.base, f.behind = n.Content.Value, nil
	}
}

// settle lets new opens have what was merged, unless a program is writing the
// file, and forgets a file that is idle.
func (s *Step) settle(f *file) {
	if f.writers > 0 || f.unsealed() || f.nameless || s.table.files[f.id] != f {
		return
	}
	f.former = former{}
	switch in, size := s.Inodes.Find(f.id), f.meta.Size; {
	case f.handles == 0:
		if delete(s.table.files, f.id); in != nil && f.behind != nil {
			s.Inodes.Watcher.NodeChanged(in.Ino, true)
		}
	case f.behind == nil || in == nil:
	case f.longer != nil && bytes.Equal(f.longer, f.behind.Content.Payload) && s.startFrom(f, f.behind) == nil:
		in.Served = f.base.Stamp
		s.Inodes.Watcher.Appended(in.Ino, size)
	default:
		s.retire(in, f)
	}
}

// retire leaves an inode to the readers of f, and takes the node's names from it.
func (s *Step) retire(in *inodes.Inode, f *file) {
	delete(s.table.files, f.id)
	s.Inodes.Detach(in)
	s.table.versions[in.Ino], s.table.replaced[f] = f, true
	places := f.behind.Places
	if n, err := s.Tx.Node(f.id); err == nil { // it may have moved since
		places = n.Places
	}
	for _, p := range places {
		if dir := s.Inodes.Find(p.Parent); dir != nil {
			s.Inodes.Watcher.EntryChanged(dir.Ino, p.Name)
		}
	}
	s.Inodes.Watcher.NodeChanged(in.Ino, false)
}

// reinstate makes a replaced version the device's again, as if it had been open for
// writing all along. Only one version can be, so it fails if another is being written.
func (s *Step) reinstate(in *inodes.Inode, f *file) error {
	n, err := s.Live(in.Ino)
	if err != nil {
		return err
	}
	if other := s.table.files[in.ID]; other != nil && (other.writers > 0 || other.unsealed()) {
		return syscall.ESTALE
	}
	if newer := s.Inodes.Find(in.ID); newer != nil {
		other, err := s.fileOf(newer)
		if err != nil {
			return err
		}
		other.behind = n
		s.retire(newer, other)
	}
	delete(s.table.replaced, f)
	delete(s.table.versions, in.Ino)
	s.Inodes.Attach(in)
	f.compare(n)
	return nil
}

// Successor returns the Ino that lookups find in place of a replaced version, if there is one.
func (t *Table) Successor(ino inodes.Ino) (inodes.Ino, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := t.versions[ino]; f != nil {
		if newer := t.inodes.Find(f.id); newer != nil {
			return newer.Ino, true
		}
	}
	return 0, false
}
