//go:build !linux

package mountpoint

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

const forceFlags = unix.MNT_FORCE

// CheckFUSE leaves it to the mount itself to find out.
func CheckFUSE() error { return nil }

// HideDevice has nothing to do where a helper opens the device.
func HideDevice() {}

// WidenReadAhead leaves the kernel's own choice.
func WidenReadAhead(string, int) {}

// Watched finds nothing where there is no inotify.
func Watched(string) (inodes map[uint64]bool, cost time.Duration) { return nil, 0 }

// Guard needs Linux's control file system.
func Guard(string) (end func(), err error) { return nil, errors.ErrUnsupported }
