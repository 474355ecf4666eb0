package blocks

import (
	"context"
	"errors"
	"os"
	"slices"
)

// A Listing describes a stored block.
type Listing struct {
	Name   Name
	Size   int
	Origin Origin
}

// List returns up to limit blocks whose names follow after, in order.
func (l *Log) List(after Name, limit int) (found []Listing, err error) {
	if err := l.sync(true); err != nil {
		return nil, err
	}
	err = l.index.each(after, func(name Name, at location) bool {
		if _, ok := l.segmentAt(at.at); ok {
			found = append(found, Listing{name, at.size, at.origin})
		}
		return len(found) < limit
	})
	return found, err
}

// Delete forgets blocks. Compact frees their space. Until then they come back if
// the index has to be made again.
func (l *Log) Delete(names []Name) error {
	l.cleaning.Lock()
	defer l.cleaning.Unlock()
	if err := l.sync(true); err != nil {
		return err
	}
	return l.index.remove(names)
}

// Size returns the bytes in all segments.
func (l *Log) Size() (size int64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, s := range l.segments {
		size += int64(s.end - s.start)
	}
	return size
}

// Compact rewrites each segment of which more than a tenth is dead. Its blocks
// are durable in their new place before it goes, so Compact may be cut short.
func (l *Log) Compact(ctx context.Context) error {
	l.cleaning.Lock()
	defer l.cleaning.Unlock()
	if l.seal() != nil { // on a full disk, the earlier segments have to make room first
		if err := errors.Join(l.compactSealed(ctx), l.seal()); err != nil {
			return err
		}
	}
	return l.compactSealed(ctx)
}

// compactSealed leaves the last segment alone.
func (l *Log) compactSealed(ctx context.Context) error {
	l.mu.RLock()
	old := slices.Clone(l.segments[:len(l.segments)-1])
	l.mu.RUnlock()
	if err := l.sync(true); err != nil {
		return err
	}
	live, entries, err := l.census()
	if err != nil {
		return err
	}
	slices.SortFunc(old, func(a, b segment) int { return int(live[a.start] - live[b.start]) }) // on a full disk, free space first
	for _, s := range old {
		if err := ctx.Err(); err != nil {
			return err
		}
		if live[s.start]*10 >= int64(s.end-s.start)*9 {
			continue
		}
		if live[s.start] > 0 {
			if err := l.carry(s, l, func(Name) bool { return true }); err != nil {
				return err
			}
		}
		if err := l.remove(s); err != nil {
			return err
		}
	}
	return errors.Join(l.sync(true), l.index.shrink(entries))
}

// seal starts a new segment, unless the last is empty.
func (l *Log) seal() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if last := l.segments[len(l.segments)-1]; !last.empty() {
		return l.startSegment(last.end)
	}
	return nil
}

// census returns the live bytes by segment. It drops entries that point nowhere.
func (l *Log) census() (live map[Position]int64, entries int, err error) {
	const page = 16384
	live = map[Position]int64{}
	for after, seen := (Name{}), page; seen == page && err == nil; {
		var dangling []Name
		seen = 0
		l.syncing.Lock() // or the index might gain a new place for a dangling name
		err = l.index.each(after, func(name Name, at location) bool {
			if s, ok := l.segmentAt(at.at); ok {
				live[s.start] += int64(headerSize + at.size)
				entries++
			} else {
				dangling = append(dangling, name)
			}
			after, seen = name, seen+1
			return seen < page
		})
		if err == nil && len(dangling) > 0 {
			err = l.index.remove(dangling)
		}
		l.syncing.Unlock()
	}
	return live, entries, err
}

// carry durably appends the live blocks of s that are wanted to another log, or to l.
func (l *Log) carry(s segment, to *Log, wanted func(Name) bool) error {
	var failure error
	err := s.scan(l.dir, s.start, wanted, func(at Position, b Block) bool {
		var now location
		if _, now, failure = l.locate(b.Name); errors.Is(failure, ErrNotFound) {
			failure = nil
		} else if failure == nil && now.at == at && (to == l || !to.Has(b.Name)) {
			failure = to.Append(b)
		}
		return failure == nil
	})
	return errors.Join(err, failure, to.Sync())
}

func (l *Log) remove(s segment) error {
	l.mu.Lock()
	l.segments = slices.DeleteFunc(l.segments, func(other segment) bool { return other.start == s.start })
	l.mu.Unlock()
	l.readers.drop(s.start)
	if err := os.Remove(s.path(l.dir)); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// Evict drops the oldest segment if it ends at or before a position, and reports
// whether it did. The blocks that are wanted move to another log first.
func (l *Log) Evict(before Position, to *Log, wanted func(Name) bool) (bool, error) {
	l.cleaning.Lock()
	defer l.cleaning.Unlock()
	l.mu.Lock()
	s, count := l.segments[0], len(l.segments)
	due := s.end <= before && (count > 1 || !s.empty())
	var err error
	if due && count == 1 {
		err = l.startSegment(s.end)
	}
	l.mu.Unlock()
	if !due || err != nil {
		return false, err
	}
	if s.end > l.Synced() || count == 1 { // the next segment must be durable, as it remembers the position
		err = l.Sync()
	}
	if err == nil {
		err = l.carry(s, to, wanted)
	}
	if err == nil {
		err = l.remove(s)
	}
	if l.evicted++; err == nil && l.evicted > max(32, count/2) {
		l.evicted = 0
		_, _, err = l.census()
	}
	return err == nil, err
}

// OldestTime returns when the oldest segment was last written, in Unix nanoseconds.
func (l *Log) OldestTime() int64 {
	l.mu.RLock()
	s := l.segments[0]
	l.mu.RUnlock()
	info, err := os.Stat(s.path(l.dir))
	if err != nil {
		return 0
	}
	return info.ModTime().UnixNano()
}
