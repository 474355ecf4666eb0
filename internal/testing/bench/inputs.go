package main

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"time"
)

const page = 4 * kib

func random(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

type file struct {
	name string
	data []byte
}

// A tree is part of Go's own source, in memory and as an archive.
type tree struct {
	files   []file
	archive string
}

// loadTree takes one directory of GOROOT/src, or with --scale its first files.
func (b *bench) loadTree(ctx context.Context, dir string) (t tree, err error) {
	root, err := output(ctx, "go", "env", "GOROOT")
	if err != nil {
		return t, err
	}
	source := os.DirFS(filepath.Join(string(root), "src"))
	if err := fs.WalkDir(source, dir, func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			t.files = append(t.files, file{name: name})
		}
		return err
	}); err != nil {
		return t, err
	}
	t.files = t.files[:b.scaled(len(t.files))]
	for n, f := range t.files {
		if t.files[n].data, err = fs.ReadFile(source, f.name); err != nil {
			return t, err
		}
	}
	archive, err := os.CreateTemp(b.dir, "*.tar")
	if err != nil {
		return t, err
	}
	t.archive = archive.Name()
	return t, errors.Join(writeTar(archive, t.files), archive.Close())
}

// writeTar gives the same archive whoever owns the originals.
func writeTar(out io.Writer, files []file) error {
	w, stamp := tar.NewWriter(out), time.Unix(1_700_000_000, 0)
	written := map[string]bool{".": true}
	var addDir func(string) error
	addDir = func(dir string) error {
		if written[dir] {
			return nil
		}
		written[dir] = true
		return errors.Join(addDir(path.Dir(dir)), w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: dir, Mode: 0o755, ModTime: stamp}))
	}
	for _, f := range files {
		err := errors.Join(addDir(path.Dir(f.name)), w.WriteHeader(&tar.Header{Name: f.name, Mode: 0o644, Size: int64(len(f.data)), ModTime: stamp}))
		if err == nil {
			_, err = w.Write(f.data)
		}
		if err != nil {
			return err
		}
	}
	return w.Close()
}

func (t tree) extract(ctx context.Context, dir string) error {
	return run(ctx, "tar", "--no-same-owner", "-xf", t.archive, "-C", dir)
}

func put(path string, data []byte) error { return os.WriteFile(path, data, 0o600) }

// putSynced writes a file a mebibyte at a time, and syncs it.
func putSynced(path string, data []byte) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	for ; len(data) > 0 && err == nil; data = data[min(mib, len(data)):] {
		_, err = f.Write(data[:min(mib, len(data))])
	}
	return errors.Join(err, f.Sync(), f.Close())
}

// A patch is a page to write into a file.
type patch struct {
	offset int64
	data   []byte
}

// applySynced writes patches into a file, and syncs it.
func applySynced(path string, patches ...patch) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	for _, p := range patches {
		if err == nil {
			_, err = f.WriteAt(p.data, p.offset)
		}
	}
	return errors.Join(err, f.Sync(), f.Close())
}

// expect reads a small file whole.
func expect(path string, want []byte) error {
	got, err := os.ReadFile(path)
	if err == nil && !bytes.Equal(got, want) {
		err = fmt.Errorf("%s has the wrong content", path)
	}
	return err
}

// expectFrom reads a large file from an offset to its end, a mebibyte at a time.
func expectFrom(path string, offset int, want []byte) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	for buffer := make([]byte, mib); ; offset += mib {
		n, err := f.ReadAt(buffer, int64(offset))
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if !bytes.Equal(buffer[:n], want[offset:min(offset+mib, len(want))]) {
			return fmt.Errorf("%s has the wrong content in MiB %d", path, offset/mib)
		}
		if n < mib {
			return nil
		}
	}
}
