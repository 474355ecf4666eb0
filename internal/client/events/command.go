package events

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
)

const commandTimeout = 30 * time.Second

// RunCommand runs a user's shell command for one event. The event reaches it only
// as data, in variables and as a line of JSON on its standard input.
func RunCommand(command, volume string, e Event) error {
	line, err := json.Marshal(e)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command) //nolint:gosec // the user's own command, with nothing added
	cmd.Stdin = bytes.NewReader(append(line, '\n'))
	cmd.Env = append(os.Environ(),
		"FAUSTFS_VOLUME="+volume, "FAUSTFS_EVENT_TIME="+e.Time.Format(time.RFC3339), "FAUSTFS_EVENT_KIND="+string(e.Kind),
		"FAUSTFS_EVENT_MESSAGE="+e.Message, "FAUSTFS_EVENT_MEMBER="+e.Member, "FAUSTFS_EVENT_PATH="+e.Path)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("the --on-event command failed: %w", err)
	}
	return nil
}
