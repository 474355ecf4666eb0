package control

import (
	"bytes"
	"fmt"
	"os"
	"strconv"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
)

// pidName is the file that says which process has, or last had, the volume open.
const pidName = "pid"

func recordProcess(dir home.Dir) {
	_ = os.WriteFile(dir.Path(pidName), []byte(strconv.Itoa(os.Getpid())), 0o600) // only Unstick needs it
}

// life reports whether a process has been killed or has exited, and whether any thread of it is left.
func life(pid int) (dying, running bool) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	dying = bytes.Contains(status, []byte("\nState:\tZ"))
	return dying, err == nil && (!dying || !bytes.Contains(status, []byte("\nThreads:\t1\n")))
}

// Unstick does the work of a killed mount's mountpoint.Guard, if it had none or that was killed
// with it, as when a whole service is. Until then the mount may keep the volume locked.
func Unstick(dir home.Dir) {
	text, _ := os.ReadFile(dir.Path(pidName))
	pid, _ := strconv.Atoi(string(text))
	if dying, running := life(pid); !dying || !running {
		return
	}
	path, _, _ := dir.LastMountpoint()
	if m, rest, ok := mountpoint.Containing(path); ok && rest == "" && m.Source == string(dir) {
		m.Abort()
	}
}
