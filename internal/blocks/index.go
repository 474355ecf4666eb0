package blocks

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"go.etcd.io/bbolt"

	"github.com/faustfs/faustfs/internal/disk"
)

// An index maps names to locations. It can always be made again from the
// segments, so it is written in large, rare batches.
type index struct {
	mu sync.RWMutex // held alone to replace db
	db *disk.DB
}

// A location is where a block's record is, and what a listing tells of it.
type location struct {
	at     Position
	size   int
	origin Origin
}

const locationSize = 8 + 4 + originSize

func (l location) encode() []byte {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, locationSize), uint64(l.at))
	return l.origin.append(binary.BigEndian.AppendUint32(data, uint32(l.size)))
}

func decodeLocation(data []byte) (location, bool) {
	if len(data) != locationSize {
		return location{}, false
	}
	return location{Position(binary.BigEndian.Uint64(data)), int(binary.BigEndian.Uint32(data[8:])), decodeOrigin(data[12:])}, true
}

var (
	namesBucket = []byte("names")
	metaBucket  = []byte("meta")
	coversKey   = []byte("covers") // the log is indexed up to this location
)

func indexPath(dir string) string { return filepath.Join(dir, "index.db") }

// openIndex starts afresh if the file is damaged.
func openIndex(dir string) (*index, error) {
	db, err := disk.OpenDB(indexPath(dir))
	if err != nil && os.Remove(indexPath(dir)) == nil {
		db, err = disk.OpenDB(indexPath(dir))
	}
	return &index{db: db}, err
}

func (x *index) view(bucket []byte, read func(*bbolt.Bucket)) error {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.db.View(func(tx *bbolt.Tx) error {
		if b := tx.Bucket(bucket); b != nil {
			read(b)
		}
		return nil
	})
}

func (x *index) update(change func(names, meta *bbolt.Bucket) error) error {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.db.Update(func(tx *bbolt.Tx) error {
		names, err := tx.CreateBucketIfNotExists(namesBucket)
		if err != nil {
			return err
		}
		meta, err := tx.CreateBucketIfNotExists(metaBucket)
		if err != nil {
			return err
		}
		return change(names, meta)
	})
}

func (x *index) find(name Name) (l location, ok bool, err error) {
	err = x.view(namesBucket, func(b *bbolt.Bucket) { l, ok = decodeLocation(b.Get(name[:])) })
	return l, ok, err
}

func (x *index) covers() (Position, error) {
	var l location
	err := x.view(metaBucket, func(b *bbolt.Bucket) { l, _ = decodeLocation(b.Get(coversKey)) })
	return l.at, err
}

// each visits the names after a given one, in order, until visit returns false.
func (x *index) each(after Name, visit func(Name, location) bool) error {
	return x.view(namesBucket, func(b *bbolt.Bucket) {
		c := b.Cursor()
		for key, value := c.Seek(after[:]); key != nil; key, value = c.Next() {
			if l, ok := decodeLocation(value); ok && len(key) == len(after) && Name(key) != after && !visit(Name(key), l) {
				return
			}
		}
	})
}

func (x *index) add(locations map[Name]location, covers Position) error {
	// bbolt splits pages only on commit, so unsorted inserts take quadratic time.
	sorted := slices.SortedFunc(maps.Keys(locations), func(a, b Name) int { return bytes.Compare(a[:], b[:]) })
	return x.update(func(names, meta *bbolt.Bucket) error {
		if first, _ := names.Cursor().First(); first == nil {
			names.FillPercent = 0.9 // the default leaves half of a first batch's pages empty
		}
		for _, name := range sorted {
			if err := names.Put(name[:], locations[name].encode()); err != nil {
				return err
			}
		}
		return meta.Put(coversKey, location{at: covers}.encode())
	})
}

func (x *index) remove(gone []Name) error {
	return x.update(func(names, _ *bbolt.Bucket) (err error) {
		for _, name := range gone {
			err = errors.Join(err, names.Delete(name[:]))
		}
		return err
	})
}

// shrink rewrites the file if it is far larger than its entries need, as bbolt
// never gives space back.
func (x *index) shrink(entries int) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	path := x.db.Path()
	if info, err := os.Stat(path); err != nil || info.Size() < 1<<20+int64(entries)*400 {
		return err
	}
	_ = os.Remove(path + ".small")
	small, err := disk.OpenDB(path + ".small")
	if err != nil {
		return err
	}
	if err := errors.Join(x.db.CopyTo(small), small.Close()); err != nil {
		return errors.Join(err, os.Remove(path+".small"))
	}
	if err := disk.Rename(path+".small", path); err != nil {
		return err
	}
	_ = x.db.Close()
	db, err := disk.OpenDB(path)
	if err == nil {
		x.db = db
	}
	return err
}
