// Package local is the default store: state in one bbolt file, and each
// generation's blocks in segment files of its own.
package local

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/store"
)

// A Store keeps everything under one directory, for one process at a time.
type Store struct {
	dir string
	db  *bbolt.DB // a bucket for each generation, whose sequence is its revision

	state  sync.RWMutex // held alone until a Save is durable, or known not to be
	broken error

	mu      sync.Mutex
	shelves map[store.Generation]*shelf
	clock   uint64 // counts their uses
}

var _ store.Recycler = (*Store)(nil)

// Backend keeps a server's data in dir.
func Backend(dir string) store.Backend {
	return store.Backend{Kind: "local", Open: func(_ context.Context, _ *crypto.Identity, recorded []byte) (store.Store, []byte, error) {
		if recorded != nil && !Exists(dir) {
			return nil, nil, fmt.Errorf("%s has lost its file \"state.db\"; restore the whole directory from a backup, or start with a new --data", dir)
		}
		s, err := Open(dir)
		return s, []byte("state.db"), err
	}}
}

// Exists reports whether dir holds a store.
func Exists(dir string) bool {
	_, err := os.Stat(statePath(dir))
	return err == nil
}

func statePath(dir string) string { return filepath.Join(dir, "state.db") }

// Open opens or creates the store in dir.
func Open(dir string) (*Store, error) {
	if err := disk.MkdirAll(dir); err != nil {
		return nil, err
	}
	db, err := disk.OpenDB(statePath(dir))
	if err != nil {
		return nil, err
	}
	// A killed process leaves a commit that can be read, but is not yet on the disk.
	if err := db.Sync(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &Store{dir: dir, db: db, shelves: map[store.Generation]*shelf{}}, nil
}

// view reads only what is durable. bbolt shows a commit before it has synced it.
func (s *Store) view(read func(*bbolt.Tx) error) error {
	s.state.RLock()
	defer s.state.RUnlock()
	if s.broken != nil {
		return s.broken
	}
	return disk.View(s.db, read)
}

// Load implements store.Store.
func (s *Store) Load(_ context.Context, g store.Generation) (parts store.Parts, revision store.Revision, err error) {
	parts = store.Parts{}
	err = s.view(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket(g[:])
		if bucket == nil {
			return nil
		}
		revision = store.Revision(bucket.Sequence())
		return bucket.ForEach(func(name, data []byte) error {
			if len(data) < crc32.Size || !bytes.Equal(checked(name, data[:len(data)-crc32.Size]), data) {
				return fmt.Errorf("%s: %w; restore the directory from a backup", s.db.Path(), disk.ErrCorrupt)
			}
			parts[string(name)] = bytes.Clone(data[:len(data)-crc32.Size])
			return nil
		})
	})
	return parts, revision, err
}

// checked appends a checksum, which bbolt lacks. The server would sign for a
// flipped bit, and be convicted of it.
func checked(name, data []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(data), crc32.Update(crc32.ChecksumIEEE(name), crc32.IEEETable, data))
}

// Revision implements store.Store.
func (s *Store) Revision(_ context.Context, g store.Generation) (revision store.Revision, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		revision = revisionOf(tx, g)
		return nil
	})
	return revision, err
}

// Generations implements store.Store.
func (s *Store) Generations(context.Context) (all []store.Generation, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			if len(name) == len(store.Generation{}) {
				all = append(all, store.Generation(name))
			}
			return nil
		})
	})
	return all, err
}

// minFree is room for the largest upload.
const minFree = 8 << 20

// Check implements store.Store.
func (s *Store) Check(context.Context) error {
	if _, err := os.Stat(s.db.Path()); err != nil {
		return err
	}
	var space unix.Statfs_t
	if unix.Statfs(s.dir, &space) == nil && space.Blocks > 0 && space.Bavail*uint64(space.Bsize) < minFree {
		return fmt.Errorf("%s: %w; free some space", s.dir, unix.ENOSPC)
	}
	return s.view(func(*bbolt.Tx) error { return nil })
}

// Save implements store.Store.
func (s *Store) Save(_ context.Context, g store.Generation, expected store.Revision, changed store.Parts) error {
	s.state.Lock()
	defer s.state.Unlock()
	if s.broken != nil {
		return s.broken
	}
	err := s.save(g, expected, changed)
	if err != nil && !errors.Is(err, store.ErrOutdated) && s.isAt(g, expected+1) {
		// The last sync failed. The kernel may drop the commit, and a later sync would not say so.
		s.broken = fmt.Errorf("%s: %w; check the disk, then restart the machine", s.db.Path(), err)
	}
	return err
}

func (s *Store) isAt(g store.Generation, revision store.Revision) (is bool) {
	_ = disk.View(s.db, func(tx *bbolt.Tx) error {
		is = revisionOf(tx, g) == revision
		return nil
	})
	return is
}

func revisionOf(tx *bbolt.Tx, g store.Generation) store.Revision {
	if bucket := tx.Bucket(g[:]); bucket != nil {
		return store.Revision(bucket.Sequence())
	}
	return 0
}

func (s *Store) save(g store.Generation, expected store.Revision, changed store.Parts) error {
	return disk.Update(s.db, func(tx *bbolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists(g[:])
		if err != nil {
			return err
		}
		if bucket.Sequence() != uint64(expected) {
			return store.ErrOutdated
		}
		for name, data := range changed {
			if err := bucket.Put([]byte(name), checked([]byte(name), data)); err != nil {
				return err
			}
		}
		return bucket.SetSequence(uint64(expected) + 1)
	})
}

// Close implements store.Store.
func (s *Store) Close() error {
	err := s.db.Close()
	for _, shelf := range s.shelves {
		err = errors.Join(err, shelf.close())
	}
	return err
}
