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

// A logHandle is one generation's log, which is opened on first use.
type logHandle struct {
	dir string
	mu  sync.RWMutex // held shared by each call on the log
	log *blocks.Log

	// The Store's lock guards these.
	users int
	used  uint64 // by the Store's clock
}

// maxIdle bounds the logs that stay open with no call under way, as each holds files.
const maxIdle = 64

func (s *Store) logDir(g store.Generation) string {
	return filepath.Join(s.dir, "blocks", hex.EncodeToString(g[:]))
}

// acquire returns a logHandle, which stays in use until release.
func (s *Store) acquire(g store.Generation) *logHandle {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logs[g] == nil {
		s.logs[g] = &logHandle{dir: s.logDir(g)}
	}
	s.clock++
	s.logs[g].users++
	s.logs[g].used = s.clock
	return s.logs[g]
}

func (s *Store) release(used *logHandle) {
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
		delete(s.logs, g)
	}
}

// oldestIdle acquires the log that is to be closed, if too many are idle.
func (s *Store) oldestIdle() (g store.Generation, oldest *logHandle) {
	if len(s.logs) <= maxIdle {
		return g, nil
	}
	idle := 0
	for at, handle := range s.logs {
		if handle.users == 0 {
			if idle++; oldest == nil || handle.used < oldest.used {
				g, oldest = at, handle
			}
		}
	}
	if idle <= maxIdle {
		return g, nil
	}
	oldest.users++
	return g, oldest
}

func (h *logHandle) open() (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.log == nil {
		h.log, err = blocks.OpenLog(h.dir, blocks.MaxSegment)
	}
	return err
}

func (h *logHandle) close() (err error) {
	if h.log != nil {
		err, h.log = h.log.Close(), nil
	}
	return err
}

func (s *Store) withLog(g store.Generation, use func(*blocks.Log) error) error {
	handle := s.acquire(g)
	defer s.release(handle)
	for handle.mu.RLock(); handle.log == nil; handle.mu.RLock() {
		handle.mu.RUnlock()
		if err := handle.open(); err != nil {
			return err
		}
	}
	defer handle.mu.RUnlock()
	return use(handle.log)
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
	handle := s.acquire(g)
	defer s.release(handle)
	handle.mu.Lock()
	defer handle.mu.Unlock()
	return errors.Join(handle.close(), os.RemoveAll(handle.dir))
}
