package devicesim

import (
	"context"
	"errors"
	"maps"
	"path"
	"strings"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// A folder does by path what the kernel and the mount do with a volume. Like a
// kernel with memory to spare, it forgets no inode.
type folder struct{ volume *volume.Volume }

// hurried returns a context with which a call fails rather than wait for the network.
func hurried() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func (f folder) stat(ctx context.Context, at string) (st inodes.Stat, err error) {
	st.Ino, st.Kind = inodes.Root, records.Directory
	for name := range strings.FieldsFuncSeq(at, func(c rune) bool { return c == '/' }) {
		if st, err = f.volume.Metadata.Lookup(ctx, st.Ino, name); err != nil {
			break
		}
	}
	return st, err
}

// parent returns the directory of a path and its last name. With create, it is mkdir -p.
func (f folder) parent(ctx context.Context, at string, create bool) (inodes.Ino, string, error) {
	dir, name := path.Split(at)
	st, err := f.stat(ctx, dir)
	if create && errors.Is(err, syscall.ENOENT) {
		st, err = f.mkdir(ctx, path.Clean(dir))
	}
	return st.Ino, name, err
}

func (f folder) mkdir(ctx context.Context, at string) (inodes.Stat, error) {
	dir, name, err := f.parent(ctx, at, true)
	if err != nil {
		return inodes.Stat{}, err
	}
	return f.volume.Metadata.Make(ctx, dir, name, records.Attr{Kind: records.Directory, Mode: 0o755}, nil)
}

func (f folder) remove(ctx context.Context, at string, directory bool) error {
	dir, name, err := f.parent(ctx, at, false)
	if err != nil {
		return err
	}
	return f.volume.Metadata.Remove(ctx, dir, name, directory)
}

func (f folder) rename(ctx context.Context, from, to string) error {
	fromDir, fromName, err := f.parent(ctx, from, false)
	if err != nil {
		return err
	}
	toDir, toName, err := f.parent(ctx, to, true)
	if err != nil {
		return err
	}
	return f.volume.Metadata.Rename(ctx, fromDir, fromName, toDir, toName, metadata.Replace)
}

func (f folder) link(ctx context.Context, from, to string) error {
	st, err := f.stat(ctx, from)
	if err != nil {
		return err
	}
	dir, name, err := f.parent(ctx, to, true)
	if err == nil {
		_, err = f.volume.Metadata.Link(ctx, st.Ino, dir, name)
	}
	return err
}

// A listing has the size of each file by its path, and directory for each directory.
type listing map[string]int64

const directory = -1

// list returns the files and directories that are sealed at and below a path.
func (f folder) list(ctx context.Context, top string) (listing, error) {
	all := listing{}
	err := f.volume.Present(ctx).Walk(top, func(item records.Item, err error) error {
		if err == nil && item.Kind == records.Directory {
			all[item.Path] = directory
		} else if err == nil && item.Kind == records.Regular {
			all[item.Path] = item.Size
		}
		return err
	})
	delete(all, "")
	return all, err
}

// unchangedBy reports whether nothing of other members was merged during some work.
func (f folder) unchangedBy(work func()) bool {
	before := maps.Clone(f.volume.Backlog().Base.Clock)
	work()
	moved := 0
	for actor, batch := range f.volume.Backlog().Base.Clock {
		if batch != before[actor] {
			moved++
		}
	}
	return moved <= 1 // its own
}

// A file is an open file.
type file struct {
	volume *volume.Volume
	ino    inodes.Ino
	number inodes.Number
	writes bool
}

// open creates a file that is to be written, if need be.
func (f folder) open(ctx context.Context, at string, write bool) (file, error) {
	st, err := f.stat(ctx, at)
	if err == nil {
		_, err = f.volume.Files.Open(ctx, st.Ino, write)
	} else if write && errors.Is(err, syscall.ENOENT) {
		st, err = f.create(ctx, at)
	}
	return file{f.volume, st.Ino, st.Number, write}, err
}

func (f folder) create(ctx context.Context, at string) (inodes.Stat, error) {
	dir, name, err := f.parent(ctx, at, true)
	if err != nil {
		return inodes.Stat{}, err
	}
	return f.volume.Metadata.Create(ctx, dir, name, records.Attr{Mode: 0o644}, true)
}

func (f file) size(ctx context.Context) (int64, error) {
	st, err := f.volume.Metadata.Stat(ctx, f.ino)
	return st.Size, err
}

// read returns all of the file, if it has at most about size bytes.
func (f file) read(ctx context.Context, size int64) ([]byte, error) {
	data := make([]byte, size+1)
	n, err := f.volume.Files.Read(ctx, f.ino, 0, data)
	return data[:n], err
}

const atEnd = openfiles.AtEnd

func (f file) write(ctx context.Context, offset int64, data []byte) (int, error) {
	_, n, err := f.volume.Files.Write(ctx, f.ino, offset, data)
	return n, err
}

func (f file) truncate(ctx context.Context, size int64) error {
	return f.volume.Files.Truncate(ctx, f.ino, size, true)
}

func (f file) fsync(ctx context.Context) error { return f.volume.Sync(ctx, f.ino) }
func (f file) close(ctx context.Context) error { return f.volume.Files.Release(ctx, f.ino, f.writes) }
