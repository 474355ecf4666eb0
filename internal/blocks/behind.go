package blocks

import (
	"os"

	"github.com/faustfs/faustfs/internal/disk"
)

const (
	// writeBehind is how much goes to the disk unasked, so that a sync has little left to wait for.
	writeBehind = 4 << 20
	// bulkBlock is the mean size above which a stretch holds little but a large file.
	bulkBlock = 128 << 10
	// maxWarm bounds the stretches that a log remembers. The kernel ages the others.
	maxWarm = 256
)

// A stretch is a part of one segment.
type stretch struct {
	from, to Position
	records  Position
}

// appended notes a record that f has gained. The caller holds l.mu.
func (l *Log) appended(f *os.File, s segment) {
	now := &l.filling
	now.from, now.to, now.records = max(now.from, s.start), s.end, now.records+1
	if now.to-now.from < writeBehind && s.end-s.start < l.segmentSize {
		return
	}
	if now.to-now.from >= writeBehind/2 {
		go disk.StartWriting(f, int64(s.end-s.start))
	}
	if now.to-now.from > now.records*bulkBlock && len(l.warm) < maxWarm {
		l.warm = append(l.warm, *now)
	}
	*now = stretch{from: s.end}
}

// Cool takes large files' blocks before a position out of the page cache. The
// kernel has their plaintext, and need not hold them twice.
func (l *Log) Cool(before Position) {
	l.mu.Lock()
	before = min(before, l.end()-2*writeBehind) // later pages are still being written
	due := 0
	for due < len(l.warm) && l.warm[due].to <= before {
		due++
	}
	cold := l.warm[:due]
	l.warm = l.warm[due:]
	l.mu.Unlock()
	for _, one := range cold {
		if s, ok := l.segmentAt(one.from); ok {
			disk.DropPages(s.path(l.dir), int64(one.from-s.start), int64(one.to-one.from))
		}
	}
}
