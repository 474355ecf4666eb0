package device

import (
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A ledger is the device's part in the protocol. It is written as a whole, so
// FAUST's state and what it means for the volume never part.
type ledger struct {
	Seed crypto.Secret `cbor:"1,keyasint"` // of the member's identity
	Part part          `cbor:"2,keyasint"`

	// Own is the member's last published head.
	Own history.Latest `cbor:"3,keyasint"`
	// Stored is how much of the outbox the server had before a completed operation.
	// It cannot lose that without losing the operation, which would convict it.
	Stored blocks.Position `cbor:"5,keyasint"`

	CacheSize int64 `cbor:"6,keyasint"`
	// Swept is how many cleanings there had been when the cache was last swept.
	Swept uint64 `cbor:"7,keyasint"`
	// Former is the generation before this one, which may still serve blocks.
	Former *ticket `cbor:"8,keyasint,omitempty"`

	// branches is large and seldom changes, so it is stored in a list of its own.
	branches branches
}

// A part is what starts afresh with each generation, and with each new identity.
type part struct {
	Addresses []wire.Address `cbor:"1,keyasint"`
	Faust     []byte         `cbor:"2,keyasint"`

	// Writing is what the pending operation publishes, if it is a write.
	Writing *write `cbor:"3,keyasint,omitempty"`
	// Registered says that the member's register has a head.
	Registered bool `cbor:"4,keyasint"`
	// Published lists the past writes of changes, oldest first. Neighbours are
	// joined where no member's confirmation tells them apart.
	Published []publication `cbor:"5,keyasint"`
	// Learned is the last operation that brought another member's changes.
	Learned ustor.Timestamp `cbor:"6,keyasint"`

	// Outlived says that the next generation knows more of this member than it does.
	Outlived bool `cbor:"7,keyasint"`
	// Next is a generation that this member has started, and not yet moved to.
	Next *nextGeneration `cbor:"8,keyasint,omitempty"`
	// Unreconciled says that the device has brought batches which reconcileActors has yet to go through.
	Unreconciled bool `cbor:"13,keyasint,omitempty"`

	// What the event log has said already.
	Confirmed map[ustor.Slot]ustor.Timestamp `cbor:"9,keyasint"`
	Lagging   map[ustor.Slot]ustor.Timestamp `cbor:"10,keyasint"`
	Offline   bool                           `cbor:"11,keyasint"`
	Halted    bool                           `cbor:"12,keyasint"`
}

// A write is a head on its way into the member's register.
type write struct {
	Head    history.Latest  `cbor:"1,keyasint"`
	Outbox  blocks.Position `cbor:"3,keyasint"` // where its blocks end
	Summary volume.Summary  `cbor:"4,keyasint"`
}

// A publication is a write that held changes of this member, or what it carried into
// a generation. The other heads only say what it has merged, and nobody waits for them to be stable.
type publication struct {
	Timestamp ustor.Timestamp `cbor:"1,keyasint"`
	Batch     volume.Batch    `cbor:"2,keyasint"` // the last that it holds
	Time      int64           `cbor:"3,keyasint"` // Unix nanoseconds
	Since     int64           `cbor:"4,keyasint"` // the Time of the first of joined publications
	Summary   volume.Summary  `cbor:"5,keyasint"`
}

// published returns the latest publication. The caller holds d.mu.
func (d *Device) published() publication {
	if n := len(d.ledger.Part.Published); n > 0 {
		return d.ledger.Part.Published[n-1]
	}
	return publication{}
}

// written records that the pending write has completed. The caller holds d.mu.
func (d *Device) written(w write, at ustor.Timestamp) {
	l := &d.ledger
	batch, carried := w.Head.Snapshot.Clock[d.actor()], !l.Part.Registered && l.Former != nil
	if batch > d.published().Batch || carried {
		d.record(publication{Timestamp: at, Batch: batch, Time: w.Head.Time, Since: w.Head.Time, Summary: w.Summary})
	}
	if carried {
		l.Part.Learned = at
	}
	l.Own, l.Part.Registered, l.Part.Writing = w.Head, true, nil
}

const keptPublications = 8

func (d *Device) record(p publication) {
	all := append(d.ledger.Part.Published, p) //nolint:gocritic // assigned back below
	for n := 0; n+1 < len(all) && len(all) > keptPublications; {
		between := func(t ustor.Timestamp) bool { return all[n].Timestamp <= t && t < all[n+1].Timestamp }
		if slices.ContainsFunc(d.others(), func(j ustor.Slot) bool { return between(d.faust.Stable(j)) || between(d.ledger.Part.Confirmed[j]) }) {
			n++
			continue
		}
		all[n+1].Since, all[n+1].Summary = all[n].Since, all[n+1].Summary.Add(all[n].Summary)
		all = slices.Delete(all, n, n+1)
	}
	d.ledger.Part.Published = all
}

// save makes the roster and the ledger durable. The caller holds d.mu.
func (d *Device) save() error {
	var lists []list
	if d.rosterUnsaved {
		lists = append(lists, rosterList(d.roster))
	}
	if d.unsaved {
		d.ledger.Part.Faust = d.faust.Save()
		lists = append(lists, ledgerList(d.ledger))
	}
	if len(lists) == 0 {
		return nil
	}
	if err := d.db.write(lists...); err != nil {
		return err
	}
	d.rosterUnsaved, d.unsaved = false, false
	d.progress.Fire()
	return nil
}
