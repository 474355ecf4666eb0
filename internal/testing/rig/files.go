package rig

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// Random returns random bytes.
func Random(size int) string {
	data := make([]byte, size)
	rand.Read(data)
	return string(data)
}

// Brief returns short content as it is, and a hash of long content.
func Brief(content string) string {
	if len(content) <= 64 {
		return content
	}
	return fmt.Sprintf("%d bytes, %.8x", len(content), sha256.Sum256([]byte(content)))
}

// Files maps each path below dir to the Brief of its content, to "/" for a
// directory, or to "-> target" for a symlink.
func Files(t testing.TB, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	check.OK(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		name := path[len(dir)+1:]
		switch {
		case e.IsDir():
			files[name] = "/"
		case e.Type().IsRegular():
			files[name] = Brief(string(check.Must(os.ReadFile(path))(t)))
		case e.Type() == fs.ModeSymlink:
			files[name] = "-> " + check.Must(os.Readlink(path))(t)
		default:
			files[name] = e.Type().String()
		}
		return nil
	}))
	return files
}

// Size returns the bytes in all files below dir, which may be changing.
func Size(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			if info, err := e.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
