// Package reuse finds what a program writes in blocks that the folder has already, so that
// a file that is saved again, edited or copied needs few new ones.
//
// A Finder remembers where it has seen some bytes of each file. That is only a hint: a Matcher
// takes extents from what that file holds now, and only after comparing every byte.
package reuse

import (
	"sync"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
)

const (
	// stride is the distance between marks. The first anchor after each mark is remembered.
	stride = 64 << 10
	// markReach is how far after a mark that anchor is looked for.
	markReach = 4 << 10
)

// Config is what a Finder needs from the device.
type Config struct {
	// Key is the device's own, and the same for as long as what was saved is to be of use.
	Key     crypto.Secret
	Enabled func() bool
	// Epoch returns the present key epoch. A removed member can open blocks of an earlier
	// one, and so would learn what is written from which of those stay in use.
	Epoch func() uint32
	// Load returns what was last saved, or nil. It is called once, at the first use.
	Load func() []byte
}

// A Finder is safe for concurrent use. A nil one is never enabled.
type Finder struct {
	cfg     Config
	scanner *scanner

	mu     sync.Mutex // taken last
	loaded bool
	index  index
}

// New returns a Finder.
func New(cfg Config) *Finder { return &Finder{cfg: cfg, scanner: newScanner(cfg.Key)} }

// Enabled reports whether blocks are being reused.
func (f *Finder) Enabled() bool { return f != nil && f.cfg.Enabled() }

// Seen notes the bytes that were read from offset on, in a file of some size.
func (f *Finder) Seen(file records.ID, offset int64, data []byte, size int64) {
	if f.Enabled() && size > content.MaxInline {
		f.note(file, records.RootID, span{offset, data, offset+int64(len(data)) == size}, len(data))
	}
}

// A span is some bytes of a file.
type span struct {
	offset int64
	data   []byte
	last   bool // they end it
}

// note remembers the head and the marks within the first n bytes of s.
func (f *Finder) note(file, source records.ID, s span, n int) {
	if s.offset == 0 {
		if head, ok := f.scanner.head(s.data, s.last); ok {
			f.add(head, place{file, 0}, source)
		}
	}
	for at := (stride - s.offset%stride) % stride; at < int64(n); at += stride {
		if s.offset+at == 0 && s.last && len(s.data) < minExtent { // it can only be reused whole
			break
		}
		for anchor, seen := range f.scanner.anchors(s.data[at:min(at+markReach, int64(len(s.data)))]) {
			f.add(seen, place{file, s.offset + at + int64(anchor)}, source)
			break
		}
	}
}

func (f *Finder) lock() {
	if f.mu.Lock(); !f.loaded {
		f.index, f.loaded = decodeIndex(f.cfg.Load()), true
	}
}

func (f *Finder) add(seen fingerprint, p place, source records.ID) {
	f.lock()
	defer f.mu.Unlock()
	f.index.add(seen, p, source)
}

func (f *Finder) places(seen fingerprint) []place {
	f.lock()
	defer f.mu.Unlock()
	return f.index.places(seen)
}

// Save gives store all that the Finder remembers, if that has changed since it last succeeded.
// It tells what the files hold, so it must be kept sealed.
func (f *Finder) Save(store func([]byte) error) error {
	f.mu.Lock()
	if !f.index.changed {
		f.mu.Unlock()
		return nil
	}
	data := f.index.encode()
	f.index.changed = false
	f.mu.Unlock()
	err := store(data)
	if err != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.index.changed = true
	}
	return err
}
