package e2e

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// A mishap is what a shakyDisk does at one of its writes.
type mishap string

const (
	killed   mishap = "kill -9"   // nothing more happens, and all that has is kept
	powerCut mishap = "power cut" // nothing more happens, and what was not synced may be lost or torn
	diskFull mishap = "full disk" // nothing grows any more
	ioError  mishap = "I/O error" // that write fails; a failed sync loses what it was to save
)

// A shakyDisk is a mounted file system in memory that knows what has been synced.
type shakyDisk struct {
	t      *testing.T
	path   string
	server *fuse.Server

	mu     sync.Mutex
	root   *diskFile
	inodes uint64
	mishap mishap
	left   int // writes until the mishap
	struck bool
}

type diskFile struct {
	ino  uint64
	mode uint32

	data, synced []byte
	pending      []diskWrite

	entries, syncedEntries map[string]*diskFile
}

// A diskWrite without data sets the size.
type diskWrite struct {
	at   int
	data []byte
}

func (w diskWrite) apply(content []byte) []byte {
	if end := w.at + len(w.data); end > len(content) {
		content = append(content, make([]byte, end-len(content))...)
	} else if w.data == nil {
		content = content[:end]
	}
	copy(content[w.at:], w.data)
	return content
}

func newShakyDisk(t *testing.T) *shakyDisk {
	t.Helper()
	rig.Need(t, mountpoint.CheckFUSE())
	d := &shakyDisk{t: t, path: t.TempDir()}
	d.root = d.newFile(syscall.S_IFDIR | 0o700)
	d.mount()
	t.Cleanup(func() { check.OK(t, d.server.Unmount()) })
	return d
}

func (d *shakyDisk) newFile(mode uint32) *diskFile {
	d.inodes++
	return &diskFile{ino: d.inodes, mode: mode, entries: map[string]*diskFile{}}
}

func (d *shakyDisk) mount() {
	options := &fs.Options{MountOptions: fuse.MountOptions{DirectMount: true, DisableXAttrs: true, MaxWrite: 1 << 20}}
	syscall.ForkLock.RLock() // or a child would keep the device open
	defer syscall.ForkLock.RUnlock()
	d.server = check.Must(fs.Mount(d.path, &diskNode{disk: d, file: d.root}, options))(d.t)
	mountpoint.HideDevice()
}

// arm lets some writes through, and then has the mishap.
func (d *shakyDisk) arm(m mishap, after int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mishap, d.left, d.struck = m, after, false
}

func (d *shakyDisk) hasStruck() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.struck
}

// write counts a write, and says how it fares. The caller holds d.mu.
func (d *shakyDisk) write(grows bool) syscall.Errno {
	if d.mishap == "" || d.mishap == diskFull && !grows {
		return 0
	}
	d.left--
	switch d.struck = d.left < 0; {
	case !d.struck, d.mishap == ioError && d.left < -1:
		return 0
	case d.mishap == diskFull:
		return syscall.ENOSPC
	}
	return syscall.EIO
}

// losePower leaves what a disk might hold after a power cut. Nothing may be using it.
func (d *shakyDisk) losePower(random *rand.Rand) {
	rig.Eventually(d.t, d.server.Unmount)
	d.mu.Lock()
	d.root.survive(random, random.IntN(3), map[*diskFile]bool{})
	d.mu.Unlock()
	d.mount()
}

// survive keeps each unsynced change with a chance of luck in two, and tears the last write.
func (f *diskFile) survive(random *rand.Rand, luck int, seen map[*diskFile]bool) {
	if seen[f] {
		return
	}
	seen[f] = true
	for n, w := range f.pending {
		if n == len(f.pending)-1 && len(w.data) > 0 {
			w.data = w.data[:min(len(w.data), 512*(1+random.IntN(len(w.data)/512+1))-w.at%512)]
		} else if random.IntN(2) >= luck {
			continue
		}
		f.synced = w.apply(f.synced)
	}
	if random.IntN(2) < luck {
		f.syncedEntries = maps.Clone(f.entries)
	}
	f.data, f.pending = slices.Clone(f.synced), nil
	clear(f.entries)
	maps.Copy(f.entries, f.syncedEntries)
	for _, name := range slices.Sorted(maps.Keys(f.entries)) {
		f.entries[name].survive(random, luck, seen)
	}
}

type diskNode struct {
	fs.Inode
	disk *shakyDisk
	file *diskFile
}

var _ interface {
	fs.NodeLookuper
	fs.NodeReaddirer
	fs.NodeGetattrer
	fs.NodeSetattrer
	fs.NodeCreater
	fs.NodeMkdirer
	fs.NodeMknoder
	fs.NodeLinker
	fs.NodeUnlinker
	fs.NodeRmdirer
	fs.NodeRenamer
	fs.NodeOpener
	fs.NodeReader
	fs.NodeWriter
	fs.NodeFsyncer
} = (*diskNode)(nil)

func (n *diskNode) lock() (unlock func()) {
	n.disk.mu.Lock()
	return n.disk.mu.Unlock
}

func (f *diskFile) attr() fuse.Attr {
	return fuse.Attr{Ino: f.ino, Mode: f.mode, Size: uint64(len(f.data)), Nlink: 1, Owner: *fuse.CurrentOwner()}
}

func (n *diskNode) child(ctx context.Context, f *diskFile, out *fuse.EntryOut) *fs.Inode {
	out.Attr = f.attr()
	return n.NewInode(ctx, &diskNode{disk: n.disk, file: f}, fs.StableAttr{Mode: f.mode & syscall.S_IFMT, Ino: f.ino})
}

func (n *diskNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	defer n.lock()()
	if f := n.file.entries[name]; f != nil {
		return n.child(ctx, f, out), 0
	}
	return nil, syscall.ENOENT
}

func (n *diskNode) Readdir(context.Context) (fs.DirStream, syscall.Errno) {
	defer n.lock()()
	var list []fuse.DirEntry
	for name, f := range n.file.entries {
		list = append(list, fuse.DirEntry{Name: name, Mode: f.mode, Ino: f.ino})
	}
	return fs.NewListDirStream(list), 0
}

func (n *diskNode) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	defer n.lock()()
	out.Attr = n.file.attr()
	return 0
}

func (n *diskNode) change(w diskWrite) syscall.Errno {
	errno := n.disk.write(w.at+len(w.data) > len(n.file.data))
	if errno == 0 {
		n.file.data, n.file.pending = w.apply(n.file.data), append(n.file.pending, w)
	}
	return errno
}

func (n *diskNode) Setattr(_ context.Context, _ fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) (errno syscall.Errno) {
	defer n.lock()()
	if size, ok := in.GetSize(); ok {
		errno = n.change(diskWrite{at: int(size)})
	}
	out.Attr = n.file.attr()
	return errno
}

func (n *diskNode) add(ctx context.Context, name string, f *diskFile, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	if errno := n.disk.write(true); errno != 0 {
		return nil, errno
	}
	n.file.entries[name] = f
	return n.child(ctx, f, out), 0
}

func (n *diskNode) Mknod(ctx context.Context, name string, mode, _ uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	defer n.lock()()
	return n.add(ctx, name, n.disk.newFile(mode), out)
}

func (n *diskNode) Mkdir(ctx context.Context, name string, mode uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.Mknod(ctx, name, mode|syscall.S_IFDIR, 0, out)
}

func (n *diskNode) Create(ctx context.Context, name string, _, mode uint32, out *fuse.EntryOut) (*fs.Inode, fs.FileHandle, uint32, syscall.Errno) {
	inode, errno := n.Mknod(ctx, name, mode|syscall.S_IFREG, 0, out)
	return inode, nil, 0, errno
}

func (n *diskNode) Link(ctx context.Context, target fs.InodeEmbedder, name string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	defer n.lock()()
	return n.add(ctx, name, target.(*diskNode).file, out)
}

func (n *diskNode) Unlink(_ context.Context, name string) syscall.Errno {
	defer n.lock()()
	errno := n.disk.write(false)
	if errno == 0 {
		delete(n.file.entries, name)
	}
	return errno
}

func (n *diskNode) Rmdir(ctx context.Context, name string) syscall.Errno { return n.Unlink(ctx, name) }

func (n *diskNode) Rename(_ context.Context, name string, to fs.InodeEmbedder, newName string, _ uint32) syscall.Errno {
	defer n.lock()()
	errno := n.disk.write(false)
	if f := n.file.entries[name]; errno == 0 {
		delete(n.file.entries, name)
		to.(*diskNode).file.entries[newName] = f
	}
	return errno
}

func (*diskNode) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_KEEP_CACHE, 0
}

func (n *diskNode) Read(_ context.Context, _ fs.FileHandle, dst []byte, at int64) (fuse.ReadResult, syscall.Errno) {
	defer n.lock()()
	return fuse.ReadResultData(dst[:copy(dst, n.file.data[min(int(at), len(n.file.data)):])]), 0
}

func (n *diskNode) Write(_ context.Context, _ fs.FileHandle, data []byte, at int64) (uint32, syscall.Errno) {
	defer n.lock()()
	return uint32(len(data)), n.change(diskWrite{int(at), slices.Clone(data)})
}

func (n *diskNode) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	defer n.lock()()
	f, errno := n.file, n.disk.write(false)
	if errno == 0 {
		for _, w := range f.pending {
			f.synced = w.apply(f.synced)
		}
		f.syncedEntries = maps.Clone(f.entries)
	}
	if errno == 0 || n.disk.mishap == ioError { // Linux marks the pages clean either way
		f.pending = nil
	}
	return errno
}
