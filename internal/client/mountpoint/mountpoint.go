// Package mountpoint finds, checks and clears the directories that volumes are
// mounted on. It looks into a mount only where it says so, as one whose process
// has died or stopped fails or blocks every call.
package mountpoint

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// Subtype is what follows "fuse." in the table of mounts.
const Subtype = "faustfs"

// connections is where the control file system of FUSE belongs.
const connections = "/sys/fs/fuse/connections/"

// A Mount is a mounted volume. Its Source is the volume's directory.
type Mount struct{ Path, Source string }

// Resolve makes path absolute, and follows its symlinks as far as it exists. It
// stops at a mount of ours, in which links are the volume's own affair.
func Resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return resolve(path, All()), nil
}

func resolve(path string, mounts []Mount) string {
	if parent := filepath.Dir(path); parent != path {
		path = filepath.Join(resolve(parent, mounts), filepath.Base(path))
	}
	for _, m := range mounts {
		if _, inside := Within(m.Path, path); inside {
			return path
		}
	}
	if followed, err := filepath.EvalSymlinks(path); err == nil {
		return followed
	}
	return path
}

// All returns the mounted volumes of every home, dead and covered ones too.
func All() (mounts []Mount) {
	for _, m := range readTable() {
		if ours(m) {
			mounts = append(mounts, Mount{Path: m.Mountpoint, Source: m.Source})
		}
	}
	return mounts
}

// Containing returns the mounted volume that a resolved path leads into, and the rest of the path.
func Containing(path string) (m Mount, rest string, found bool) {
	if entry := readTable().visible(path); ours(entry) {
		m = Mount{Path: entry.Mountpoint, Source: entry.Source}
		rest, found = Within(m.Path, path)
	}
	return m, rest, found
}

// Within reports whether path is dir or lies below it, and returns the rest.
func Within(dir, path string) (rest string, ok bool) {
	rest, ok = strings.CutPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
	return strings.TrimSuffix(rest, "/"), ok
}

// Dead asks the mount whether its process has ended.
func (m Mount) Dead() bool {
	err := syscall.Statfs(m.Path, new(syscall.Statfs_t))
	return errors.Is(err, syscall.ENOTCONN) || errors.Is(err, syscall.ECONNABORTED)
}

// Abort fails all of the mount's requests, now and later. The control file system
// lets its owner do that, and a forced unmount lets root.
func (m Mount) Abort() {
	t := readTable()
	for _, entry := range t {
		if !ours(entry) || m != (Mount{entry.Mountpoint, entry.Source}) {
			continue
		}
		if os.WriteFile(fmt.Sprintf("%s%d/abort", connections, entry.Minor), []byte("1"), 0o200) != nil && entry == t.at(m.Path) {
			_ = syscall.Unmount(m.Path, forceFlags)
		}
	}
}

// Prepare makes sure that a resolved path is free to be mounted on. It clears a
// dead mount, and reports whether it had to create the directory.
func Prepare(path string) (created bool, err error) {
	if m, rest, ok := Containing(path); ok && rest == "" && m.Dead() {
		if err := Unmount(path, Force); err != nil {
			return false, err
		}
	}
	if entry := readTable().at(path); entry != nil && strings.HasPrefix(entry.FSType, "fuse") {
		return false, fmt.Errorf("%s is busy: something is mounted there already; unmount that, or choose another directory", path)
	}
	dir, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(path, 0o755); err == nil { //nolint:gosec // a place for the user's own files, under the umask
			return true, nil
		}
	}
	if err != nil {
		return false, fmt.Errorf("cannot use the mount point: %w; choose an empty directory of your own", err)
	}
	defer dir.Close()
	if _, err := dir.Readdirnames(1); !errors.Is(err, io.EOF) {
		return false, fmt.Errorf("%s is not empty, and a mount would hide what is in it; choose an empty directory", path)
	}
	return false, nil
}

// A Manner says what Unmount does about programs that still use a mount.
type Manner int

// The manners of unmounting.
const (
	Gentle Manner = iota // fail
	Force                // fail their calls instead
)

// Unmount unmounts path, directly or else through fusermount3.
func Unmount(path string, manner Manner) error {
	if readTable().covers(path) {
		return fmt.Errorf("cannot unmount %s: another mount covers it; unmount that first (`findmnt` lists them)", path)
	}
	flags, options := 0, "-u"
	if manner == Force {
		flags, options = forceFlags, "-uz"
	}
	err := syscall.Unmount(path, flags)
	if errors.Is(err, syscall.EPERM) {
		helper, missing := Helper()
		if missing != nil {
			return missing
		}
		var output []byte
		if output, err = exec.Command(helper, options, "--", path).CombinedOutput(); err != nil { //nolint:gosec,noctx // a fixed program, which returns at once
			if err = errors.New(strings.TrimSpace(string(output))); strings.Contains(err.Error(), "busy") {
				err = syscall.EBUSY
			}
		}
	}
	if errors.Is(err, syscall.EBUSY) {
		return fmt.Errorf("cannot unmount %s: %w; close the files in it and leave it in your shells (`fuser -vm` lists them), then try again", path, err)
	} else if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", path, err)
	}
	return nil
}

// Helper returns the program that mounts for a user who is not root.
func Helper() (string, error) {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", errors.New("FUSE is not available: the program fusermount3 is missing; install the package fuse3")
}
