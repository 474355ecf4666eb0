package peers

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/disk"
)

// A Mailbox is a directory that members share by other means than the server.
// Each keeps one file in it. Anything else may lie there too, and the directory
// may come and go. It is not safe for concurrent use.
type Mailbox struct {
	Dir string

	seen   map[string]version
	posted []byte
}

type version struct {
	size     int64
	modified time.Time
	// settled is false while a change might still hide behind a coarse timestamp.
	settled bool
}

const (
	suffix = ".probe"
	// Files under other names are read too, as people and sync tools rename things.
	maxOtherFile = 256 << 10
	maxFiles     = 4096
)

// Collect returns the probes in files that are new or changed. A file that is
// half-written holds none, and is read again when it has grown.
func (m *Mailbox) Collect(visit func(probe []byte)) error {
	dir, err := os.OpenFile(m.Dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	seen, others := map[string]version{}, 0
	for {
		entries, err := dir.ReadDir(256)
		for _, e := range entries {
			ours := strings.Contains(e.Name(), suffix)
			if !ours {
				others++
			}
			if info, err := e.Info(); err == nil && info.Mode().IsRegular() && len(seen) < 2*maxFiles && (ours || others < maxFiles && info.Size() <= maxOtherFile) {
				seen[e.Name()] = m.read(e.Name(), info, visit)
			}
		}
		if errors.Is(err, io.EOF) {
			m.seen = seen
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (m *Mailbox) read(name string, info os.FileInfo, visit func([]byte)) version {
	now := version{size: info.Size(), modified: info.ModTime(), settled: time.Since(info.ModTime()).Abs() > 3*time.Second}
	if last := m.seen[name]; last.settled && last.size == now.size && last.modified.Equal(now.modified) {
		return last
	}
	f, err := os.OpenFile(filepath.Join(m.Dir, name), os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return version{}
	}
	defer f.Close()
	text, _ := armor.Read(f)
	probes, _ := armor.Find(armor.Probe, text)
	for _, probe := range probes {
		if !bytes.Equal(probe, m.posted) {
			visit(probe)
		}
	}
	return now
}

// Post makes probe the content of the member's file, unless it is so already.
func (m *Mailbox) Post(name string, probe []byte) error {
	path, text := filepath.Join(m.Dir, "faustfs-"+name+suffix), armor.Block(armor.Probe, probe)
	if info, err := os.Lstat(path); err == nil && info.Size() == int64(len(text)) && bytes.Equal(probe, m.posted) {
		return nil
	}
	if err := disk.WriteFile(path, []byte(text)); err != nil {
		return err
	}
	m.posted = probe
	_ = os.Chmod(path, 0o644) //nolint:gosec // it holds no secret, and other users' mounts read it
	return nil
}
