package device

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/roster"
)

// A Home is the directory that holds all of one device's keys and data.
type Home string

// A Dir is the directory of one volume within a Home.
type Dir string

// FindHome returns the given directory, or else $FAUSTFS_HOME, or else the one
// under XDG's data home. Unpublished work lives there, so it is no cache.
func FindHome(given string) (Home, error) {
	path := cmp.Or(given, os.Getenv("FAUSTFS_HOME"))
	if data := os.Getenv("XDG_DATA_HOME"); path == "" && filepath.IsAbs(data) {
		path = filepath.Join(data, "faustfs")
	}
	if path == "" {
		user, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w; say where faustfs keeps its data with --home", err)
		}
		path = filepath.Join(user, ".local", "share", "faustfs")
	}
	path, err := filepath.Abs(path)
	return Home(path), err
}

func (h Home) volumes() string { return filepath.Join(string(h), "volumes") }

func (h Home) dir(name string) Dir { return Dir(filepath.Join(h.volumes(), name)) }

// Volume finds a volume by its name on this device.
func (h Home) Volume(name string) (Dir, bool) {
	if roster.CheckName(name) != nil {
		return "", false
	}
	_, err := os.Stat(string(h.dir(name)))
	return h.dir(name), err == nil
}

// Unknown returns the error for a name or a path that means no volume.
func (h Home) Unknown(name string) error {
	return fmt.Errorf("%q is no volume of this device (%s), and lies in none; `faustfs list` shows its volumes, and `faustfs init` or `faustfs join` adds one", name, h)
}

// Volumes returns all of the device's volumes, by name.
func (h Home) Volumes() ([]Dir, error) {
	entries, err := os.ReadDir(h.volumes())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var dirs []Dir
	for _, e := range entries {
		if dir, ok := h.Volume(e.Name()); ok && e.IsDir() {
			dirs = append(dirs, dir)
		}
	}
	return dirs, err
}

// Name returns the volume's name on this device.
func (d Dir) Name() string { return filepath.Base(string(d)) }

// Home returns the home that the directory lies in.
func (d Dir) Home() Home { return Home(filepath.Dir(filepath.Dir(string(d)))) }

// RememberMountpoint lets commands take path for the volume after it is unmounted, too.
func (d Dir) RememberMountpoint(path string) {
	_ = disk.WriteFile(d.Path("mountpoint"), []byte(path)) // the name still works
}

// LastMountpoint returns where and when the volume was last mounted, if ever.
func (d Dir) LastMountpoint() (path string, at time.Time, ok bool) {
	data, err := os.ReadFile(d.Path("mountpoint"))
	info, _ := os.Stat(d.Path("mountpoint"))
	if err != nil || info == nil || !filepath.IsAbs(string(data)) {
		return "", time.Time{}, false
	}
	return string(data), info.ModTime(), true
}

// Path returns the path of a file in the directory.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }
