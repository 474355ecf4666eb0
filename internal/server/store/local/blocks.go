package local

import (
	"context"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
)

// A shelf is one generation's log, which is opened on first use.
type shelf struct {
	dir string
	mu  sync.RWMutex // held shared by each call on the log
	log *blocks.Log

	// The Store's lock guards these.
	users int
	used  uint64 // by the Store's clock
}

// maxIdle bounds the shelves that stay open with no call under way, as each holds files.
const maxIdle = 64

func (s *Store) logDir(g store.Generation) string {
	return filepath.Join(s.dir, "blocks", hex.EncodeToString(g[:]))
}

// acquire returns a shelf, which stays in use until release.
func (s *Store) acquire(g store.Generation) *shelf {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.shelves[g] == nil {
		s.shelves[g] = &shelf{dir: s.logDir(g)}
	}
	s.clock++
	s.shelves[g].users++
	s.shelves[g].used = s.clock
	return s.shelves[g]
}

func (s *Store) release(used *shelf) {
	s.mu.Lock()
	used.users--
	g, oldest := s.oldestIdle()
	s.mu.Unlock()
	if oldest == nil {
		return
	}
	oldest.mu.Lock()
	defer oldest.mu.Unlock()
	if oldest.log != nil && oldest.log.Sync() == nil { // one that has failed must remember it
		_ = oldest.close() // all is durable
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clock++
	if oldest.users, oldest.used = oldest.users-1, s.clock; oldest.users == 0 && oldest.log == nil {
		delete(s.shelves, g)
	}
}

// oldestIdle acquires the shelf that is to be closed, if too many are idle.
func (s *Store) oldestIdle() (g store.Generation, oldest *shelf) {
	if len(s.shelves) <= maxIdle {
		return g, nil
	}
	idle := 0
	for at, shelf := range s.shelves {
		if shelf.users == 0 {
			if idle++; oldest == nil || shelf.used < oldest.used {
				g, oldest = at, shelf
			}
		}
	}
	if idle <= maxIdle {
		return g, nil
	}
	oldest.users++
	return g, oldest
}

func (s *shelf) open() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.log == nil {
		s.log, err = blocks.OpenLog(s.dir, blocks.MaxSegment)
	}
	return err
}

func (s *shelf) close() (err error) {
	if s.log != nil {
		err, s.log = s.log.Close(), nil
	}
	return err
}

func (s *Store) withLog(g store.Generation, use func(*blocks.Log) error) error {
	shelf := s.acquire(g)
	defer s.release(shelf)
	for shelf.mu.RLock(); shelf.log == nil; shelf.mu.RLock() {
		shelf.mu.RUnlock()
		if err := shelf.open(); err != nil {
			return err
		}
	}
	defer shelf.mu.RUnlock()
	return use(shelf.log)
}

// Recycles implements store.Recycler.
func (*Store) Recycles() {}

// PutBlocks implements store.Store.
func (s *Store) PutBlocks(_ context.Context, g store.Generation, batch []blocks.Block) error {
	return s.withLog(g, func(log *blocks.Log) error {
		for _, b := range batch {
			if _, err := log.Get(b.Name); err == nil {
				continue
			}
			if err := log.Append(b); err != nil {
				return err
			}
		}
		return log.Sync() // also for blocks that another call has appended and not yet synced
	})
}

// GetBlock implements store.Store.
func (s *Store) GetBlock(_ context.Context, g store.Generation, name blocks.Name) (data []byte, err error) {
	err = s.withLog(g, func(log *blocks.Log) error {
		data, err = log.Get(name)
		return err
	})
	return data, err
}

// ListBlocks implements store.Store.
func (s *Store) ListBlocks(_ context.Context, g store.Generation, after blocks.Name, limit int) (found []blocks.Listing, err error) {
	err = s.withLog(g, func(log *blocks.Log) error {
		found, err = log.List(after, limit)
		return err
	})
	return found, err
}

// DeleteBlocks implements store.Store.
func (s *Store) DeleteBlocks(_ context.Context, g store.Generation, names []blocks.Name) error {
	return s.withLog(g, func(log *blocks.Log) error { return log.Delete(names) })
}

// Compact implements store.Store.
func (s *Store) Compact(ctx context.Context, g store.Generation) error {
	return s.withLog(g, func(log *blocks.Log) error { return log.Compact(ctx) })
}

// Usage implements store.Store.
func (s *Store) Usage(_ context.Context, g store.Generation) (size int64, err error) {
	if _, err := os.Stat(s.logDir(g)); errors.Is(err, os.ErrNotExist) { // asking makes no log
		return 0, nil
	}
	err = s.withLog(g, func(log *blocks.Log) error {
		size = log.Size()
		return nil
	})
	return size, err
}

// DropBlocks implements store.Store.
func (s *Store) DropBlocks(_ context.Context, g store.Generation) error {
	shelf := s.acquire(g)
	defer s.release(shelf)
	shelf.mu.Lock()
	defer shelf.mu.Unlock()
	return errors.Join(shelf.close(), os.RemoveAll(shelf.dir))
}
