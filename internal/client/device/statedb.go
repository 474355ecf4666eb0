package device

import (
	"encoding/binary"
	"fmt"
	"os"

	"go.etcd.io/bbolt"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
)

var (
	ledgerFormat     = codec.Format[ledger]{Name: "device ledger", Number: 1}
	checkpointFormat = codec.Format[volume.Checkpoint]{Name: "device checkpoint", Number: 1}
)

type listName string

const (
	ledgerName   listName = "ledger"
	rosterName   listName = "roster"
	journalName  listName = "journal"
	headsName    listName = "heads"
	pinsName     listName = "pins"
	branchesName listName = "branches"
)

// A stateDB holds all of a volume on this device but its blocks, in lists of
// values that are sealed with the device's key.
type stateDB struct {
	db  *disk.State
	key crypto.Secret
}

const stateFile = "state.db"

func openStateDB(dir Dir, deviceKey crypto.Secret) (stateDB, error) {
	db, err := disk.OpenState(dir.Path(stateFile), applyLists)
	return stateDB{db: db, key: deviceKey}, err
}

// reopenStateDB is openStateDB for a file that must be there.
func reopenStateDB(dir Dir, deviceKey crypto.Secret) (stateDB, error) {
	if _, err := os.Stat(dir.Path(stateFile)); err != nil {
		return stateDB{}, err
	}
	return openStateDB(dir, deviceKey)
}

// A list is new values for one of the stored lists.
type list struct {
	name   listName
	values [][]byte
	extend bool // or else they replace the stored ones
}

func ledgerList(l ledger) list {
	return list{name: ledgerName, values: [][]byte{ledgerFormat.Encode(l)}}
}

// rosterList has the whole chain. It seldom changes, and a write that replaces
// all is safe to repeat after one whose outcome is unknown.
func rosterList(r *roster.Roster) list { return listOf(rosterName, r.Entries(0)) }

func journalList(c volume.Checkpoint) list {
	return list{name: journalName, values: [][]byte{checkpointFormat.Encode(c)}, extend: c.Base == nil}
}

func listOf[T any](name listName, values []T) list {
	l := list{name: name}
	for _, value := range values {
		l.values = append(l.values, codec.Marshal(value))
	}
	return l
}

// write stores all the lists durably, or none.
func (s stateDB) write(lists ...list) error {
	var change []byte
	for _, l := range lists {
		extend := byte(0)
		if l.extend {
			extend = 1
		}
		change = binary.AppendUvarint(append(codec.AppendBytes(change, []byte(l.name)), extend), uint64(len(l.values)))
		for _, value := range l.values {
			change = codec.AppendBytes(change, s.key.Seal(nil, purposeState, value))
		}
	}
	return s.db.Write(change)
}

func applyLists(tx *bbolt.Tx, change []byte) error {
	r := codec.NewReader(change)
	for r.More() {
		name, extend := r.Bytes(), r.Byte() != 0
		if !extend && tx.Bucket(name) != nil {
			if err := tx.DeleteBucket(name); err != nil {
				return err
			}
		}
		bucket, err := tx.CreateBucketIfNotExists(name)
		for left := r.Count(1); left > 0 && err == nil; left-- {
			var n uint64
			if n, err = bucket.NextSequence(); err == nil {
				err = bucket.Put(binary.BigEndian.AppendUint64(nil, n), r.Bytes())
			}
		}
		if err != nil {
			return err
		}
	}
	return r.Close()
}

func readList[T any](s stateDB, name listName, decode func([]byte) (T, error)) (values []T, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket([]byte(name))
		if bucket == nil {
			return nil
		}
		return bucket.ForEach(func(_, sealed []byte) error {
			plain, err := s.key.Open(nil, purposeState, sealed)
			if err != nil {
				return err
			}
			value, err := decode(plain)
			values = append(values, value)
			return err
		})
	})
	if err != nil {
		return nil, fmt.Errorf("the %s in %s: %w", name, s.db.Path(), err)
	}
	return values, nil
}

func (s stateDB) ledger() (ledger, error) {
	all, err := readList(s, ledgerName, ledgerFormat.DecodeOwn)
	if err != nil {
		return ledger{}, err
	}
	if len(all) == 0 {
		return ledger{}, fmt.Errorf("%s is empty", s.db.Path())
	}
	known, err := readList(s, branchesName, decodeBranches)
	if len(known) > 0 {
		all[0].branches = known[0]
	}
	return all[0], err
}

func (s stateDB) roster() (*roster.Roster, error) {
	entries, err := readList(s, rosterName, codec.Unmarshal[roster.Entry])
	if err != nil {
		return nil, err
	}
	return roster.Load(entries)
}
