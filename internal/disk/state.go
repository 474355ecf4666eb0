package disk

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"go.etcd.io/bbolt"
)

// A State is a bbolt file that changes often, and is seldom read. A small change
// goes to a write-ahead log beside it, which takes one sync where a commit takes
// two. After Close the bbolt file has everything. It is safe for concurrent use.
type State struct {
	apply Apply

	mu     sync.Mutex
	db     *DB
	log    ahead
	broken error
}

// An Apply carries out a change. It may get the same one again, on the same content.
type Apply func(tx *bbolt.Tx, change []byte) error

// The log's records count only while this bucket has their mark under markKey. The
// latest mark stays under lastKey.
var aheadBucket, markKey, lastKey = []byte("ahead"), []byte("mark"), []byte("last")

// OpenState opens or creates a State. All that it shows is durable.
func OpenState(path string, apply Apply) (*State, error) {
	db, err := OpenDB(path)
	if err != nil {
		return nil, err
	}
	s := &State{apply: apply, db: db, log: ahead{path: path + ".ahead"}}
	// A killed process leaves writes that can be read, but are not yet on the disk.
	if err = db.bolt.Sync(); err == nil {
		err = db.View(s.loadMarks)
	}
	if err == nil && s.log.last != nil {
		err = s.log.recover()
	}
	if err != nil {
		return nil, errors.Join(err, s.release())
	}
	return s, nil
}

// Path returns that of the bbolt file.
func (s *State) Path() string { return s.db.Path() }

func (s *State) loadMarks(tx *bbolt.Tx) error {
	if b := tx.Bucket(aheadBucket); b != nil {
		s.log.mark, s.log.last = bytes.Clone(b.Get(markKey)), bytes.Clone(b.Get(lastKey))
	}
	if s.log.mark != nil && !bytes.Equal(s.log.mark, s.log.last) {
		return fmt.Errorf("%s: %w", s.Path(), ErrCorrupt)
	}
	return nil
}

// Write makes a change durable, and keeps its memory. After an error the change does
// not show, though it may after a crash that comes before the next Write.
func (s *State) Write(change []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return s.broken
	}
	if s.log.takes(change) {
		return s.log.append(change)
	}
	return s.commit(s.log.prepare(), change)
}

// commit moves the log and some more changes into the bbolt file, and starts the
// log afresh under a new mark. With none, it stays unused.
func (s *State) commit(mark mark, changes ...[]byte) error {
	s.log.open = false
	before := s.lastCommit()
	err := s.db.Update(func(tx *bbolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(aheadBucket)
		if err == nil && mark == nil {
			err = b.Delete(markKey)
		} else if err == nil {
			err = errors.Join(b.Put(markKey, mark), b.Put(lastKey, mark))
		}
		return errors.Join(err, s.applyAll(tx, s.log.changes), s.applyAll(tx, changes))
	})
	if err == nil {
		s.log.restart(mark)
	} else if s.lastCommit() != before || s.db.stuck.Load() {
		// The file is past reading, or else the last sync failed. Then the kernel may drop the
		// commit, and a later sync would not say so.
		s.broken = fmt.Errorf("%s: %w; check the disk, then restart the machine", s.Path(), err)
	}
	return err
}

func (s *State) lastCommit() (id int) {
	_ = s.db.View(func(tx *bbolt.Tx) error {
		id = tx.ID()
		return nil
	})
	return id
}

func (s *State) applyAll(tx *bbolt.Tx, changes [][]byte) error {
	for _, change := range changes {
		if err := s.apply(tx, change); err != nil {
			return err
		}
	}
	return nil
}

var errOnlyRead = errors.New("only read")

// View shows the content with all changes. It writes nothing.
func (s *State) View(read func(*bbolt.Tx) error) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return s.broken
	}
	if len(s.log.changes) == 0 {
		return s.db.View(read)
	}
	err = s.db.Update(func(tx *bbolt.Tx) error {
		if err := s.applyAll(tx, s.log.changes); err != nil {
			return err
		}
		if err := read(tx); err != nil {
			return err
		}
		return errOnlyRead
	})
	if errors.Is(err, errOnlyRead) {
		return nil
	}
	return err
}

// Err returns why the State takes no more changes, or nil.
func (s *State) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.broken
}

// Check is Err, and also looks whether the files are still there.
func (s *State) Check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := os.Stat(s.Path())
	if err == nil && s.log.mark != nil {
		_, err = os.Stat(s.log.path)
	}
	return cmp.Or(s.broken, err)
}

// Close lets the files go.
func (s *State) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.log.mark != nil && s.broken == nil {
		_ = s.commit(nil) // or else the log still has it all
	}
	s.broken = fmt.Errorf("%s: %w", s.Path(), fs.ErrClosed)
	return s.release()
}

func (s *State) release() error {
	s.log.close()
	return s.db.Close()
}
