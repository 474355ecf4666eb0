package blocks

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sort"
	"sync"

	"github.com/faustfs/faustfs/internal/disk"
)

// Why a Log does not return a block.
var (
	ErrNotFound = errors.New("the block is missing")
	ErrCorrupt  = errors.New("the stored block is corrupt")
)

const (
	// MaxSegment is the size at which a new segment starts, by default.
	MaxSegment = 32 << 20

	// The index is written once this much has been appended, which bounds both
	// memory and the scan after a crash.
	indexBlocks = 16384
	indexBytes  = 256 << 20
)

// A Log keeps blocks in append-only segment files. Making any number of them
// durable costs one sync. It is safe for concurrent use by one process.
type Log struct {
	dir         string
	index       *index
	readers     readers
	segmentSize Position

	// Locks are taken in the order of these fields.
	cleaning sync.Mutex
	evicted  int

	syncing sync.Mutex
	indexed Position
	broken  error

	mu       sync.RWMutex
	segments []segment // never empty; the last is being filled
	// closed says that the next segment's file may exist, so the last must not grow into its positions.
	closed   bool
	unsynced []*os.File // the last is the last segment
	synced   Position
	recent   map[Name]location // not yet in the index
	filling  stretch
	warm     []stretch // of large blocks, oldest first
}

// OpenLog opens or creates the log in dir, and recovers it from a crash.
func OpenLog(dir string, segmentSize int64) (*Log, error) {
	l, err := openLog(dir, segmentSize)
	if errors.Is(err, disk.ErrCorrupt) && os.Remove(indexPath(dir)) == nil {
		return openLog(dir, segmentSize)
	}
	return l, err
}

// SetSegmentSize changes the size at which a new segment starts.
func (l *Log) SetSegmentSize(size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segmentSize = Position(size)
}

func openLog(dir string, segmentSize int64) (*Log, error) {
	if err := disk.MkdirAll(dir); err != nil {
		return nil, err
	}
	segments, err := listSegments(dir)
	if err != nil {
		return nil, err
	}
	l := &Log{dir: dir, segmentSize: Position(segmentSize), segments: segments, recent: map[Name]location{}}
	if l.index, err = openIndex(dir); err != nil {
		return nil, err
	}
	if err := l.recover(); err != nil {
		return nil, errors.Join(err, l.release())
	}
	return l, nil
}

// recover indexes what was appended after the index was last written.
func (l *Log) recover() (err error) {
	if l.indexed, err = l.index.covers(); err != nil {
		return err
	}
	resume := l.indexed
	if n := len(l.segments) - 1; n >= 0 && l.segments[n].end-l.segments[n].start < Position(len(segmentHeader)) {
		resume, l.segments, l.closed = max(resume, l.segments[n].start), l.segments[:n], true // torn as it was created
	}
	torn := false
	for n, s := range l.segments {
		if s.end <= l.indexed && n < len(l.segments)-1 {
			continue
		}
		if torn, err = l.reindex(s); err != nil {
			return err
		}
	}
	if len(l.segments) == 0 || l.end() < resume { // positions are never used twice
		err = l.startSegment(resume)
	} else {
		var f *os.File
		if f, err = os.OpenFile(l.segments[len(l.segments)-1].path(l.dir), os.O_WRONLY, 0); err == nil {
			l.unsynced = append(l.unsynced, f)
		}
		if err == nil && torn { // a scan may skip all that the torn record claims
			_ = l.seal() // or else the next Append does it
		}
	}
	if err != nil {
		return err
	}
	l.synced, l.filling.from = l.end(), l.end()
	return disk.SyncDir(l.dir)
}

// reindex also reports whether something other than a sound record ends the segment.
func (l *Log) reindex(s segment) (torn bool, err error) {
	f, err := os.Open(s.path(l.dir))
	if err != nil {
		return false, err
	}
	// A killed process leaves data that can be read but is not yet on the disk.
	if err := errors.Join(checkFormat(f), f.Sync(), f.Close()); err != nil {
		return false, err
	}
	sound := l.indexed
	err = s.scan(l.dir, l.indexed, nil, func(at Position, b Block) bool {
		if sound = at + Position(recordSize(b)); b.Plausible() {
			l.recent[b.Name] = location{at, len(b.Data), b.Origin}
		}
		return true
	})
	if err == nil && len(l.recent) >= indexBlocks {
		err = l.writeIndex(maps.Clone(l.recent), s.end)
	}
	return sound < s.end && !s.empty(), err
}

func (l *Log) startSegment(start Position) error {
	s := segment{start: start, end: start + Position(len(segmentHeader))}
	l.closed = true
	f, err := os.OpenFile(s.path(l.dir), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if _, err = f.WriteString(segmentHeader); err == nil {
		err = disk.SyncDir(l.dir)
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	l.segments, l.unsynced, l.closed = append(l.segments, s), append(l.unsynced, f), false
	return nil
}

func (l *Log) end() Position { return l.segments[len(l.segments)-1].end }

// Append adds a block. It can be read at once, and is durable after Sync.
func (l *Log) Append(b Block) error {
	if len(b.Data) > MaxSize {
		return fmt.Errorf("a block has at most %d bytes, not %d", MaxSize, len(b.Data))
	}
	header := recordHeader(b)
	l.mu.Lock()
	defer l.mu.Unlock()
	if last := l.segments[len(l.segments)-1]; l.closed || last.end-last.start >= l.segmentSize {
		if err := l.startSegment(last.end); err != nil {
			return err
		}
	}
	last, f := &l.segments[len(l.segments)-1], l.unsynced[len(l.unsynced)-1]
	offset := int64(last.end - last.start)
	if err := writeAt(f, offset, header, b.Data); err != nil {
		_ = f.Truncate(offset) // or else the next record overwrites the remains
		return err
	}
	l.recent[b.Name] = location{last.end, len(b.Data), b.Origin}
	last.end += Position(recordSize(b))
	l.appended(f, *last)
	return nil
}

// Sync makes all that was appended durable. Callers that overlap share a sync.
func (l *Log) Sync() error { return l.sync(false) }

// sync with indexAll leaves nothing out of the index.
func (l *Log) sync(indexAll bool) error {
	wanted := l.End()
	l.syncing.Lock()
	defer l.syncing.Unlock()
	if l.broken != nil {
		return l.broken
	}
	l.mu.RLock()
	files, end, done := slices.Clone(l.unsynced), l.end(), l.synced >= wanted
	var batch map[Name]location
	if len(l.recent) >= indexBlocks || end-l.indexed >= indexBytes || indexAll && len(l.recent) > 0 {
		batch = maps.Clone(l.recent)
	}
	l.mu.RUnlock()
	if done && batch == nil && len(files) == 1 {
		return nil
	}
	for _, f := range files {
		if err := disk.SyncData(f); err != nil {
			// The kernel may have dropped the pages, so a later success would mean nothing.
			l.broken = fmt.Errorf("%w; check the disk, then restart", err)
			return l.broken
		}
	}
	l.mu.Lock()
	l.synced, l.unsynced = end, l.unsynced[len(files)-1:]
	l.mu.Unlock()
	for _, f := range files[:len(files)-1] {
		_ = f.Close() // synced, so there is nothing left to fail
	}
	if batch == nil {
		return nil
	}
	if err := l.writeIndex(batch, end); indexAll {
		return err
	}
	return nil // the blocks are safe without the index, and the next sync tries again
}

func (l *Log) writeIndex(batch map[Name]location, covers Position) error {
	if err := l.index.add(batch, covers); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.indexed = covers
	maps.DeleteFunc(l.recent, func(_ Name, l location) bool { return l.at < covers })
	return nil
}

// locate finds the segment and location of a block.
func (l *Log) locate(name Name) (segment, location, error) {
	l.mu.RLock()
	found, ok := l.recent[name]
	l.mu.RUnlock()
	if !ok {
		var err error
		if found, ok, err = l.index.find(name); errors.Is(err, disk.ErrCorrupt) {
			return segment{}, found, fmt.Errorf("%w: %w", ErrCorrupt, err)
		} else if err != nil {
			return segment{}, found, err
		}
	}
	if s, stored := l.segmentAt(found.at); ok && stored {
		return s, found, nil
	}
	return segment{}, found, ErrNotFound
}

func (l *Log) segmentAt(at Position) (segment, bool) {
	s, found := l.segmentAfter(at)
	return s, found && s.start <= at
}

// segmentAfter returns the first segment that ends after a position.
func (l *Log) segmentAfter(at Position) (segment, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	n := sort.Search(len(l.segments), func(n int) bool { return l.segments[n].end > at })
	if n == len(l.segments) {
		return segment{}, false
	}
	return l.segments[n], true
}

// Has reports whether the log has a block by that name, without reading it.
func (l *Log) Has(name Name) bool {
	_, _, err := l.locate(name)
	return err == nil
}

// Get returns a block's ciphertext, checked against its CRC. Like those of
// ReadFrom, it may be given to buffers.Put.
func (l *Log) Get(name Name) ([]byte, error) {
	for missed := Position(-1); ; {
		s, found, err := l.locate(name)
		if errors.Is(err, ErrNotFound) && found.at != missed { // Compact may have moved it meanwhile
			missed = found.at
			continue
		} else if err != nil {
			return nil, err
		}
		var b Block
		f, err := l.readers.open(l.dir, s)
		if err == nil {
			b, err = readAt(f, int64(found.at-s.start), found.size)
		}
		if _, stored := l.segmentAt(found.at); !stored {
			l.readers.drop(s.start)
		}
		switch {
		case errors.Is(err, os.ErrClosed):
		case errors.Is(err, fs.ErrNotExist) && found.at != missed:
			missed = found.at
		case errors.Is(err, fs.ErrNotExist):
			return nil, ErrNotFound
		case err == nil && b.Name != name:
			return nil, ErrCorrupt
		default:
			return b.Data, err
		}
	}
}

// Find returns where a block's record lies, or ErrNotFound.
func (l *Log) Find(name Name) (Span, error) {
	_, found, err := l.locate(name)
	return Span{From: found.at, To: found.at + Position(headerSize+found.size)}, err
}

// ReadFrom returns about limit bytes of blocks in the order of their appending,
// and the position to go on from.
func (l *Log) ReadFrom(from Position, limit int) ([]Block, Position, error) {
	return l.ReadSpan(Span{From: from, To: l.End()}, limit)
}

// ReadSpan is ReadFrom for the blocks that start within a span. It goes on from the span's end at the latest.
func (l *Log) ReadSpan(span Span, limit int) ([]Block, Position, error) {
	s, ok := l.segmentAfter(span.From)
	if !ok {
		return nil, max(span.From, span.To), nil
	}
	var batch []Block
	s.end = min(s.end, span.To)
	next := s.end
	err := s.scan(l.dir, span.From, nil, func(at Position, b Block) bool {
		batch = append(batch, b)
		if limit -= int(recordSize(b)); limit <= 0 {
			next = at + Position(recordSize(b))
		}
		return limit > 0
	})
	return batch, next, err
}

// End returns the position after the last block.
func (l *Log) End() Position {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.end()
}

// Synced returns the position up to which the log is durable.
func (l *Log) Synced() Position {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.synced
}

// Close syncs the log and writes its index. Nothing else may be using it.
func (l *Log) Close() error {
	err := l.Sync()
	_ = l.sync(true) // the index only saves the next OpenLog a scan
	return errors.Join(err, l.release())
}

func (l *Log) release() error {
	l.readers.close()
	err := l.index.db.Close()
	for _, f := range l.unsynced {
		err = errors.Join(err, f.Close())
	}
	return err
}
