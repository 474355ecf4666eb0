package volume

import (
	"encoding/binary"
	"slices"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A txn changes records, keeps the indexes in step with the places, and can be
// taken back whole.
type txn struct {
	view
	now   stamp
	edits []tree.Entry
	undo  []tree.Undo
	// conflicts are reported once the lock is let go.
	conflicts []link
}

func (tx *txn) set(key, data []byte) {
	if tx.edits == nil { // enough for most operations
		tx.edits, tx.undo = make([]tree.Entry, 0, 8), make([]tree.Undo, 0, 8)
	}
	tx.undo = append(tx.undo, tx.state.Set(key, data))
	tx.edits = append(tx.edits, tree.Entry{Key: key, Value: data})
}

func (tx *txn) rollback() {
	for _, u := range slices.Backward(tx.undo) {
		tx.state.Revert(u)
	}
	tx.edits, tx.undo = nil, nil
}

// put stores a record, or deletes it if it is absent.
func (tx *txn) put(key []byte, r record) error {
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
func (tx *txn) fresh(old record, payload []byte) record {
	s := tx.now
	if old.present() {
		s.nanos = max(s.nanos, old.stamp.nanos+1)
	}
	return written(value{stamp: s, payload: payload})
}

// overwrite replaces old, which is not a place, and returns the new record.
func (tx *txn) overwrite(key []byte, old record, payload []byte) record {
	r := tx.fresh(old, payload)
	tx.set(key, r.encode())
	return r
}

// touch moves a node's ctime.
func (tx *txn) touch(id nodeID) { tx.overwrite(id.key(tagTouched), record{}, nil) }

// erase deletes all of a node's records, and returns them.
func (tx *txn) erase(id nodeID) ([]keyed, error) {
	records, err := tx.records(id, tagAttr, tagXattr)
	for _, r := range records {
		if err == nil {
			err = tx.put(r.key, record{})
		}
	}
	return records, err
}

func (tx *txn) reindex(l link, r record) error {
	old, err := tx.place(l)
	if err != nil {
		return err
	}
	var now place
	if r.present() {
		if now, err = decodePlace(r.payload); err != nil {
			return err
		}
	}
	if old.place == now {
		return nil
	}
	if old.present() {
		if err := tx.index(l, old.place, false); err != nil {
			return err
		}
	}
	if r.present() {
		return tx.index(l, now, true)
	}
	return nil
}

// index adds a link at a place to the indexes, or removes it.
func (tx *txn) index(l link, p place, add bool) error {
	key := p.parent.entryKey(p.name)
	occupants, err := tx.occupants(key)
	if err != nil {
		return err
	}
	occupants = slices.DeleteFunc(occupants, func(o occupant) bool { return o.link == l })
	var mark []byte
	delta := int64(-1)
	if add {
		occupants, mark, delta = append(occupants, occupant{l, p.kind}), []byte{1}, 1
	}
	tx.set(key, encodeOccupants(occupants))
	if p.conflict {
		tx.set(l.conflictKey(), mark)
	}
	if p.kind == Directory {
		return tx.countSubdirs(p.parent, delta)
	}
	return nil
}

func (tx *txn) countSubdirs(dir nodeID, delta int64) error {
	key := dir.key(tagSubdirs)
	data, err := tx.state.Get(tx.loader, key)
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
