// Package events is a volume's lasting, size-bounded log of what people should know.
package events

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/words"
)

// A Kind is a class of event. Scripts rely on these names.
type Kind string

// The kinds of event.
const (
	Stable   Kind = "stable"
	Lagging  Kind = "lagging"
	Fail     Kind = "fail"
	Damaged  Kind = "damaged"
	Conflict Kind = "conflict"
	Member   Kind = "member"
	Offline  Kind = "offline"
	Online   Kind = "online"
	Stale    Kind = "stale"
	Warning  Kind = "warning"
)

// Urgent reports whether people must act on the kind at once.
func (k Kind) Urgent() bool { return k == Fail || k == Damaged || k == Stale }

// An Event is one line of the log. Its texts hold only printable characters.
type Event struct {
	Time    time.Time `json:"time"`
	Kind    Kind      `json:"kind"`
	Message string    `json:"message"`
	Member  string    `json:"member,omitempty"`
	Path    string    `json:"path,omitempty"`
}

const (
	// The log is two files of at most this size: the current one and the one before.
	fileSize   = 1 << 20
	maxMessage = 4 << 10
)

func files(dir string) (older, current string) {
	return filepath.Join(dir, "events.old.jsonl"), filepath.Join(dir, "events.jsonl")
}

// A Log appends to the events in a directory. It is safe for concurrent use by
// one process, while any number of others read.
type Log struct {
	Dir string
	mu  sync.Mutex
}

// Append logs an event, and returns it as logged.
func (l *Log) Append(e Event) (Event, error) {
	for _, text := range []*string{&e.Message, &e.Member, &e.Path} {
		*text = words.Printable((*text)[:min(len(*text), maxMessage)])
	}
	line, err := json.Marshal(e)
	if err != nil {
		return e, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	older, current := files(l.Dir)
	if info, err := os.Stat(current); err == nil && info.Size()+int64(len(line)) >= fileSize {
		if err := os.Rename(current, older); err != nil {
			return e, err
		}
	}
	f, err := os.OpenFile(current, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return e, err
	}
	if torn(f) {
		line = append([]byte{'\n'}, line...)
	}
	if _, err = f.Write(append(line, '\n')); err == nil && e.Kind.Urgent() {
		err = f.Sync()
	}
	return e, errors.Join(err, f.Close())
}

// torn reports whether a crash left the last line unfinished.
func torn(f *os.File) bool {
	var last [1]byte
	_, err := f.Seek(-1, io.SeekEnd)
	if err == nil {
		_, err = f.Read(last[:])
	}
	return err == nil && last[0] != '\n'
}

// A Reader returns each event of a directory once, oldest first.
type Reader struct {
	Dir    string
	file   fs.FileInfo // the one that offset is in
	offset int
}

// Next returns the events that have come since it was last called.
func (r *Reader) Next() ([]Event, error) {
	older, current := files(r.Dir)
	// In this order a rotation in between yields one file twice, and never skips one.
	newData, newInfo, err := readFile(current)
	if err != nil {
		return nil, err
	}
	var found []Event
	if !os.SameFile(newInfo, r.file) {
		oldData, oldInfo, err := readFile(older)
		if err != nil {
			return nil, err
		}
		found = r.take(oldData, oldInfo)
	}
	return append(found, r.take(newData, newInfo)...), nil
}

func readFile(path string) ([]byte, fs.FileInfo, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, nil, err
	}
	data, err := io.ReadAll(io.LimitReader(f, 2*fileSize))
	return data, info, err
}

func (r *Reader) take(data []byte, info fs.FileInfo) (found []Event) {
	if info == nil {
		return nil
	}
	if !os.SameFile(info, r.file) {
		r.file, r.offset = info, 0
	}
	for line := range bytes.Lines(data[min(r.offset, len(data)):]) {
		if !bytes.HasSuffix(line, []byte{'\n'}) {
			break
		}
		r.offset += len(line)
		if e := (Event{}); json.Unmarshal(line, &e) == nil {
			found = append(found, e)
		}
	}
	return found
}

// Follow calls visit for each event, past and coming, until ctx ends.
func (r *Reader) Follow(ctx context.Context, visit func(Event) error) error {
	_, current := files(r.Dir)
	for {
		var found []Event
		var err error
		if info, _ := os.Stat(current); !os.SameFile(info, r.file) || info.Size() != int64(r.offset) {
			found, err = r.Next()
		}
		for _, e := range found {
			if err == nil {
				err = visit(e)
			}
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(200 * time.Millisecond):
		}
	}
}
