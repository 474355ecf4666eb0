package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
)

// ErrCorrupt marks a database that bbolt cannot make sense of.
var ErrCorrupt = errors.New("the file is corrupt")

// guarded turns the panics and faults with which bbolt meets damaged pages into errors.
func guarded(path string, work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s: %w (%.100v)", path, ErrCorrupt, fmt.Sprint(cause))
		}
	}()
	return work()
}

// View is db.View for a file that may be damaged.
func View(db *bbolt.DB, read func(*bbolt.Tx) error) error {
	return guarded(db.Path(), func() error { return db.View(read) })
}

// Update is db.Update for a file that may be damaged. That one reads the file again
// to recover from a panic, and if it meets the damage there too, it never lets its lock go.
func Update(db *bbolt.DB, change func(*bbolt.Tx) error) error {
	return guarded(db.Path(), func() error {
		tx, err := db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }() // nothing, after a commit
		if err := change(tx); err != nil {
			return err
		}
		return tx.Commit()
	})
}

// OpenDB opens a bbolt file. A new one appears whole or not at all, since
// bbolt cannot open a file whose creation was cut short.
func OpenDB(path string) (db *bbolt.DB, err error) {
	options := &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType}
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		temp := path + ".new"
		_ = os.Remove(temp)
		db, err := bbolt.Open(temp, 0o600, options)
		if err != nil {
			return nil, err
		}
		if err := db.Close(); err != nil {
			return nil, err
		}
		if err := Rename(temp, path); err != nil {
			return nil, err
		}
	}
	var file *os.File
	options.OpenFile = func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		file, err = os.OpenFile(name, flag, mode)
		return file, err
	}
	defer func() {
		if errors.Is(err, ErrCorrupt) && file != nil { // a panic has left it mapped, and so locked
			_ = syscall.Flock(int(file.Fd()), syscall.LOCK_UN)
			_ = file.Close()
		}
	}()
	err = guarded(path, func() (err error) {
		if db, err = bbolt.Open(path, 0o600, options); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		db.AllocSize = 1 << 20 // the default grows a file by 16 MiB at a time
		return nil
	})
	return db, err
}
