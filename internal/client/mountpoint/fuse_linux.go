package mountpoint

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

const (
	forceFlags = syscall.MNT_FORCE | syscall.MNT_DETACH
	device     = "/dev/fuse"
)

// CheckFUSE says why this process cannot mount, as far as that shows beforehand.
func CheckFUSE() error {
	fd, err := syscall.Open(device, syscall.O_RDWR|syscall.O_CLOEXEC|syscall.O_NONBLOCK, 0)
	if err == nil {
		if _, err = syscall.Read(fd, make([]byte, 1)); err == nil {
			err = syscall.ENODEV
		}
		_ = syscall.Close(fd)
		if os.IsPermission(err) { // how an unmounted FUSE device answers
			err = nil
		}
	}
	if err != nil {
		return fmt.Errorf("FUSE is not available (%s: %w); install the package fuse3 and run `modprobe fuse`, or give a container the device %s", device, err, device)
	}
	if os.Geteuid() != 0 {
		_, err = Helper()
	}
	return err
}

// HideDevice keeps the FUSE device from child processes, which go-fuse does not
// do for a direct mount. A child that held it would keep a dead mount hanging.
func HideDevice() {
	links, _ := filepath.Glob("/proc/self/fd/*")
	for _, link := range links {
		fd, err := strconv.Atoi(filepath.Base(link))
		if target, _ := os.Readlink(link); err == nil && target == device {
			syscall.CloseOnExec(fd)
		}
	}
}

// WidenReadAhead has the kernel read that many bytes ahead in a mount's files. Only
// root may ask for more than 128 KiB; for others, nothing changes.
func WidenReadAhead(path string, size int) {
	if entry := readTable().at(path); ours(entry) {
		_ = os.WriteFile(fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", entry.Major, entry.Minor), []byte(strconv.Itoa(size>>10)), 0o200)
	}
}
