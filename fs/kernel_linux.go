package fs

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
)

// canSkipOpendir is the capability of a kernel that caches listings with no OPENDIR at all.
const canSkipOpendir = fuse.CAP_NO_OPENDIR_SUPPORT

func tune(options *fuse.MountOptions, readOnly bool) {
	// Unless we clear setuid bits ourselves, the kernel asks for an xattr at every write.
	options.ExtraCapabilities = fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_HANDLE_KILLPRIV_V2
	options.ExtraCapabilities |= fuse.CAP_DONT_MASK // a default ACL takes the umask's place
	if readOnly {
		options.Options = append(options.Options, "ro")
		options.DirectMountFlags = syscall.MS_RDONLY | syscall.MS_NOSUID | syscall.MS_NODEV
	}
}

// toldToStop reports whether a thread has a signal pending that asks it to end.
func toldToStop(thread uint32) bool { return stopSignals(thread) != 0 }

// readerGivesUp is toldToStop for a thread that has asked for a file's bytes, and may have ended since.
// One that has mapped the file must wait unless it is being killed, as a failure would kill it with SIGBUS.
func readerGivesUp(thread uint32, file inodes.Number, _ bool) bool {
	if pending := stopSignals(thread); pending != 0 {
		return pending&killing != 0 || !mayHaveMapped(thread, file)
	}
	return thread != 0 && errors.Is(syscall.Kill(int(thread), 0), syscall.ESRCH)
}

func mayHaveMapped(thread uint32, file inodes.Number) bool {
	mappings, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", thread))
	return err != nil || bytes.Contains(mappings, fmt.Appendf(nil, " %d ", file))
}

// The kernel adds SIGKILL to a signal that a program will die of.
const (
	killing  = 1 << (syscall.SIGKILL - 1)
	stopping = killing | 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGTERM-1) | 1<<(syscall.SIGHUP-1) | 1<<(syscall.SIGQUIT-1)
)

func stopSignals(thread uint32) uint64 {
	status := statusOf(thread)
	mask := func(name string) uint64 {
		bits, _ := strconv.ParseUint(status[name], 16, 64)
		return bits
	}
	return (mask("SigPnd") | mask("ShdPnd")) &^ mask("SigBlk") & stopping
}

// inGroup reports whether gid is among a thread's supplementary groups.
func inGroup(thread, gid uint32) bool {
	return slices.Contains(strings.Fields(statusOf(thread)["Groups"]), fmt.Sprint(gid))
}

// lineageOf returns the process of a thread, and its nearest ancestors.
func lineageOf(thread uint32) (pids []uint32) {
	for thread > 0 && len(pids) < 32 {
		status := statusOf(thread)
		pid, _ := strconv.ParseUint(status["Tgid"], 10, 32)
		parent, _ := strconv.ParseUint(status["PPid"], 10, 32)
		if pid > 0 {
			pids = append(pids, uint32(pid))
		}
		thread = uint32(parent)
	}
	return pids
}

// statusOf returns nothing for a thread that has ended.
func statusOf(thread uint32) map[string]string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread))
	status := map[string]string{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":\t")
		status[name] = value
	}
	return status
}
