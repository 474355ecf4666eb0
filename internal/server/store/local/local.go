// Package local is the default store: state in one bbolt file, and each
// generation's blocks in segment files of its own.
package local

import (
	"bytes"
	"cmp"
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
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/server/store"
)

// A Store keeps everything under one directory, for one process at a time.
type Store struct {
	dir string
	db  *disk.State // a bucket for each generation, whose sequence is its revision

	saving    sync.Mutex
	revisions map[store.Generation]store.Revision // of those that were saved

	mu    sync.Mutex
	logs  map[store.Generation]*logHandle
	clock uint64 // counts their uses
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
	db, err := disk.OpenState(statePath(dir), apply)
	if err != nil {
		return nil, err
	}
	return &Store{dir: dir, db: db, revisions: map[store.Generation]store.Revision{}, logs: map[store.Generation]*logHandle{}}, nil
}

// Load implements store.Store.
func (s *Store) Load(_ context.Context, g store.Generation) (parts store.Parts, revision store.Revision, err error) {
	parts = store.Parts{}
	err = s.db.View(func(tx *bbolt.Tx) error {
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
func (s *Store) Revision(_ context.Context, g store.Generation) (store.Revision, error) {
	s.saving.Lock()
	defer s.saving.Unlock()
	return s.revision(g)
}

// revision needs s.saving.
func (s *Store) revision(g store.Generation) (revision store.Revision, err error) {
	if revision, ok := s.revisions[g]; ok {
		return revision, s.db.Err()
	}
	err = s.db.View(func(tx *bbolt.Tx) error {
		if bucket := tx.Bucket(g[:]); bucket != nil {
			revision = store.Revision(bucket.Sequence())
		}
		return nil
	})
	return revision, err
}

// Generations implements store.Store.
func (s *Store) Generations(context.Context) (all []store.Generation, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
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
	if total, free, err := disk.Space(s.dir); err == nil && total > 0 && free < minFree {
		return fmt.Errorf("%s: %w; free some space", s.dir, unix.ENOSPC)
	}
	return s.db.Check()
}

// Save implements store.Store.
func (s *Store) Save(_ context.Context, g store.Generation, expected store.Revision, changed store.Parts) error {
	s.saving.Lock()
	defer s.saving.Unlock()
	if revision, err := s.revision(g); err != nil || revision != expected {
		return cmp.Or(err, store.ErrOutdated)
	}
	change := binary.AppendUvarint(g[:], uint64(expected)+1)
	for name, data := range changed {
		change = codec.AppendBytes(codec.AppendBytes(change, []byte(name)), checked([]byte(name), data))
	}
	err := s.db.Write(change)
	if err == nil {
		s.revisions[g] = expected + 1
	}
	return err
}

// apply carries out a Save.
func apply(tx *bbolt.Tx, change []byte) error {
	var g store.Generation
	r := codec.NewReader(change)
	r.Fill(g[:])
	bucket, err := tx.CreateBucketIfNotExists(g[:])
	if err == nil {
		err = bucket.SetSequence(r.Uint())
	}
	for err == nil && r.More() {
		err = bucket.Put(r.Bytes(), r.Bytes())
	}
	return cmp.Or(err, r.Close())
}

// Close implements store.Store.
func (s *Store) Close() error {
	err := s.db.Close()
	for _, handle := range s.logs {
		err = errors.Join(err, handle.close())
	}
	return err
}
