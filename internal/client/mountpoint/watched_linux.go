package mountpoint

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// Watched returns the inode numbers in the mount on path that have an inotify watch, and the processor
// time that it took to find them. FUSE is not told of watches, so it looks through all processes that it may.
func Watched(path string) (inodes map[uint64]bool, cost time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start, inodes := threadTime(), map[uint64]bool{}
	if entry := readTable().at(path); ours(entry) {
		device := fmt.Appendf(nil, " sdev:%x ", entry.Major<<20|entry.Minor)
		for _, info := range inotifyInfos() {
			addWatches(inodes, info, device)
		}
	}
	return inodes, threadTime() - start
}

func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t)
	return time.Duration(t.Nano())
}

// inotifyInfos returns the paths of the files that describe inotify instances.
func inotifyInfos() (paths []string) {
	const inotify = "anon_inode:inotify"
	target := make([]byte, len(inotify)+1)
	eachNumber("/proc", func(_ int, pid string) {
		eachNumber("/proc/"+pid+"/fd", func(dir int, fd string) {
			if n, err := unix.Readlinkat(dir, fd, target); err == nil && string(target[:n]) == inotify {
				paths = append(paths, "/proc/"+pid+"/fdinfo/"+fd)
			}
		})
	})
	return paths
}

// eachNumber visits the names in a directory that start with a digit.
func eachNumber(path string, visit func(dir int, name string)) {
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(0)
	for _, name := range names {
		if name[0] >= '0' && name[0] <= '9' {
			visit(int(dir.Fd()), name)
		}
	}
}

// addWatches reads lines such as "inotify wd:1 ino:2a sdev:31 mask:2".
func addWatches(inodes map[uint64]bool, info string, device []byte) {
	file, err := os.Open(info)
	if err != nil {
		return
	}
	defer file.Close()
	for lines := bufio.NewScanner(file); lines.Scan(); {
		if head, _, ours := bytes.Cut(lines.Bytes(), device); ours {
			_, number, _ := bytes.Cut(head, []byte(" ino:"))
			if ino, err := strconv.ParseUint(string(number), 16, 64); err == nil {
				inodes[ino] = true
			}
		}
	}
}
