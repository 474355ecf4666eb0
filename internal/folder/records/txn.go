package records

import (
	"encoding/binary"
	"slices"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Txn changes records, keeps the indexes in step with the places, and can be
// taken back whole.
type Txn struct {
	View
	now   Stamp
	Edits []tree.Entry
	undo  []tree.Undo
	copy  *WorkingCopy // nil in a merge
}

func (tx *Txn) set(key, data []byte) {
	if tx.Edits == nil { // enough for most operations
		tx.Edits, tx.undo = make([]tree.Entry, 0, 8), make([]tree.Undo, 0, 8)
	}
	tx.undo = append(tx.undo, tx.Map.Set(key, data))
	tx.Edits = append(tx.Edits, tree.Entry{Key: key, Value: data})
}

// Before returns a copy of the state as it was when the transaction had made that many edits.
func (tx *Txn) Before(edits int) *tree.Map {
	state := tx.Map.Clone()
	for n := len(tx.undo) - 1; n >= edits; n-- {
		state.Revert(tx.undo[n])
	}
	return state
}

// put stores a record, or deletes it if it is absent.
func (tx *Txn) put(key []byte, r Record) error {
	if id, t, suffix := splitKey(key); t == tagPlace {
		if err := tx.reindex(linkOf(id, suffix), r); err != nil {
			return err
		}
	}
	tx.set(key, r.encode())
	return nil
}

// fresh returns a new write that is later than the record it replaces, even if
// this device's clock is behind.
func (tx *Txn) fresh(old Record, payload []byte) Record {
	s, step := tx.now, int64(1)
	if tx.copy != nil && tx.copy.author.Stamp != nil {
		s.nanos, step = tx.copy.author.Stamp(s.nanos)
	}
	if old.Present() {
		s.nanos = max(s.nanos, old.Stamp.nanos+step)
	}
	return written(Value{Stamp: s, Payload: payload})
}

// overwrite replaces old, which is not a place, and returns the new record.
func (tx *Txn) overwrite(key []byte, old Record, payload []byte) Record {
	r := tx.fresh(old, payload)
	tx.set(key, r.encode())
	return r
}

// touch moves a node's ctime.
func (tx *Txn) touch(id ID) { tx.overwrite(id.key(tagTouched), Record{}, nil) }

// Erase deletes all of a node's records. It returns those of its xattrs, or nil if it had none.
func (tx *Txn) Erase(id ID) (xattrs *tree.Map, err error) {
	records, err := tx.records(id, tagAttr, tagXattr)
	for _, r := range records {
		if err == nil {
			err = tx.put(r.key, Record{})
		}
		if tagOf(r.key) == tagXattr {
			if xattrs == nil {
				xattrs = tree.NewMap(tree.Ref{})
			}
			xattrs.Set(r.key, r.encode())
		}
	}
	return xattrs, err
}

func (tx *Txn) reindex(l Link, r Record) error {
	old, err := tx.Place(l)
	if err != nil {
		return err
	}
	var now Place
	if r.Present() {
		if now, err = decodePlace(r.Payload); err != nil {
			return err
		}
	}
	if old.Place == now {
		return nil
	}
	if old.Present() {
		if err := tx.index(l, old.Place, false); err != nil {
			return err
		}
	}
	if r.Present() {
		return tx.index(l, now, true)
	}
	return nil
}

// index adds a link at a place to the indexes, or removes it.
func (tx *Txn) index(l Link, p Place, add bool) error {
	key := p.Parent.entryKey(p.Name)
	occupants, err := tx.occupants(key)
	if err != nil {
		return err
	}
	occupants = slices.DeleteFunc(occupants, func(o Occupant) bool { return o.Link == l })
	var mark []byte
	delta := int64(-1)
	if add {
		occupants, mark, delta = append(occupants, Occupant{l, p.Kind}), []byte{1}, 1
	}
	tx.set(key, encodeOccupants(occupants))
	if p.conflict {
		tx.set(l.conflictKey(), mark)
	}
	if p.Kind == Directory {
		return tx.countSubdirs(p.Parent, delta)
	}
	return nil
}

func (tx *Txn) countSubdirs(dir ID, delta int64) error {
	key := dir.key(tagSubdirs)
	data, err := tx.Map.Get(tx.Loader, key)
	if err != nil {
		return err
	}
	if count := codec.NewReader(data).Size() + delta; count > 0 {
		tx.set(key, binary.AppendUvarint(nil, uint64(count)))
	} else {
		tx.set(key, nil)
	}
	return nil
}
