package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"time"
)

const rcloneConfig = `[plain]
type = sftp
host = 127.0.0.1
port = %s
user = %s
key_file = %s
known_hosts_file = %s
disable_hashcheck = true
shell_type = none

[secret]
type = crypt
remote = plain:%s
password = %s
`

func startRclone(ctx context.Context, s *site) (pair, error) {
	f, err := startSFTP(ctx, s)
	if err != nil {
		return pair{}, err
	}
	password, err := output(ctx, "rclone", "obscure", rand.Text())
	if err != nil {
		return pair{}, err
	}
	config := fmt.Appendf(nil, rcloneConfig, f.port, f.user, s.path("user"), s.path("known_hosts"), s.path("store"), password)
	if err := os.WriteFile(s.path("rclone.conf"), config, 0o600); err != nil {
		return pair{}, err
	}
	control, err := freeAddress(ctx)
	if err != nil {
		return pair{}, err
	}
	p, err := f.both(func(label string) error {
		args := []string{
			"mount", "secret:", s.path(label), "--config", s.path("rclone.conf"), "--cache-dir", s.path(label + ".cache"),
			"--vfs-cache-mode", "full", "--vfs-write-back", "100ms", // its default would add 5 idle seconds to every write
		}
		if label == "a" {
			args = append(args, "--rc", "--rc-addr", control)
		}
		_, err := s.mount(ctx, label, "rclone", args...)
		return err
	})
	p.settle = func() error { return awaitUploads(ctx, control) }
	return p, err
}

// awaitUploads wants the queue empty twice running, as a file enters it a moment
// after it is closed.
func awaitUploads(ctx context.Context, control string) error {
	for empty := 0; empty < 2; empty++ {
		if err := sleep(ctx, 20*time.Millisecond); err != nil {
			return err
		}
		if pending, err := pendingUploads(ctx, control); err != nil {
			return err
		} else if pending > 0 {
			empty = -1
		}
	}
	return nil
}

func pendingUploads(ctx context.Context, control string) (int, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+control+"/vfs/stats", nil)
	if err != nil {
		return 0, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	var stats struct {
		DiskCache *struct{ UploadsQueued, UploadsInProgress int }
	}
	if json.NewDecoder(response.Body).Decode(&stats) != nil || stats.DiskCache == nil {
		return 0, fmt.Errorf("rclone did not say what it has still to upload (%s)", response.Status)
	}
	return stats.DiskCache.UploadsQueued + stats.DiskCache.UploadsInProgress, nil
}
