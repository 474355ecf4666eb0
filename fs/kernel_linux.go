package fs

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// canSkipOpendir is the capability of a kernel that caches listings with no OPENDIR at all.
const canSkipOpendir = fuse.CAP_NO_OPENDIR_SUPPORT

func tune(options *fuse.MountOptions, readOnly bool) {
	// Unless we clear setuid bits ourselves, the kernel asks for an xattr at every write.
	options.ExtraCapabilities = fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_HANDLE_KILLPRIV_V2
	if readOnly {
		options.Options = append(options.Options, "ro")
		options.DirectMountFlags = syscall.MS_RDONLY | syscall.MS_NOSUID | syscall.MS_NODEV
	}
}

// toldToStop reports whether a thread has a signal pending that asks it to end.
func toldToStop(thread uint32) bool {
	const stopping = 1<<(syscall.SIGKILL-1) | 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGTERM-1) | 1<<(syscall.SIGHUP-1) | 1<<(syscall.SIGQUIT-1)
	status := statusOf(thread)
	mask := func(name string) uint64 {
		bits, _ := strconv.ParseUint(status[name], 16, 64)
		return bits
	}
	return (mask("SigPnd")|mask("ShdPnd"))&^mask("SigBlk")&stopping != 0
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
