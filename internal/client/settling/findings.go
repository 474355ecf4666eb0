package settling

import (
	"maps"
	"sync"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/volume"
)

// Patience is how long a copy that may be a duplicate is kept quiet about, while no comparison gets any further.
const Patience = 10 * time.Minute

// A finding is what is known of one conflict copy.
type finding struct {
	Node       records.ID         `cbor:"1,keyasint"`
	Told       bool               `cbor:"2,keyasint"`
	Pairs      crypto.Hash        `cbor:"3,keyasint"` // that the comparison is of
	Comparison content.Comparison `cbor:"4,keyasint"`

	suspect     int64     // where earlier pairs differed
	since, seen time.Time // when it began to wait, or zero if it has gone, and when it was last there
}

var format = codec.Format[[]finding]{Name: "device conflicts", Number: 1}

// Findings keep a device from comparing a copy twice, or telling of it twice.
type Findings struct {
	store *home.Store

	mu      sync.Mutex
	known   map[records.ID]finding
	moved   time.Time // when the last comparison did, of a copy that had not been told of
	unsaved bool
}

// Load returns the findings in a store.
func Load(store *home.Store) (*Findings, error) {
	lists, err := home.Read(store, home.Conflicts, format.DecodeOwn)
	f := &Findings{store: store, known: map[records.ID]finding{}}
	for _, list := range lists {
		for _, one := range list {
			f.known[one.Node] = one
		}
	}
	return f, err
}

// of returns the finding for a copy as it is now. The lock is held.
func (f *Findings) of(c records.Conflict) finding {
	one := f.known[c.Node]
	if sum := c.Sum(); c.Alike && sum != one.Pairs {
		if one.Comparison.Outcome == content.Different {
			one.suspect = one.Comparison.At
		}
		one.Pairs, one.Comparison = sum, content.Comparison{}
	}
	one.Node = c.Node
	return one
}

// open reports whether a copy may yet turn out to be a duplicate.
func (one finding) open(c volume.Conflict) bool {
	return c.Early || c.Alike && one.Comparison.Outcome != content.Different
}

func (f *Findings) counts(c volume.Conflict) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	one := f.of(c.Conflict)
	return one.Told || !one.open(c)
}

// update takes all present conflicts. It returns the paths to tell of, and the copies that are open.
func (f *Findings) update(all []volume.Conflict, now time.Time) (news []string, open []volume.Conflict) {
	f.mu.Lock()
	defer f.mu.Unlock()
	present := map[records.ID]bool{}
	for _, c := range all {
		one := f.of(c.Conflict)
		if present[c.Node], one.seen = true, now; one.since.IsZero() || c.Early {
			one.since = now
		}
		undecided := one.open(c)
		if undecided {
			open = append(open, c)
		}
		if !one.Told && (!undecided || min(now.Sub(one.since), now.Sub(f.moved)) >= Patience) {
			news, one.Told, f.unsaved = append(news, c.Paths...), true, true
		}
		f.known[c.Node] = one
	}
	// A copy that has gone may come back with another member's repair, so its comparison is kept for a while.
	maps.DeleteFunc(f.known, func(id records.ID, one finding) bool {
		if !present[id] {
			f.unsaved, one.Told, one.since = f.unsaved || one.Told, false, time.Time{}
			f.known[id] = one
		}
		return now.Sub(one.seen) > Patience
	})
	return news, open
}

func (f *Findings) comparison(c records.Conflict) (_ content.Comparison, suspect int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	one := f.of(c)
	return one.Comparison, one.suspect
}

// compared takes a comparison, unless another has got further, or is of later pairs.
func (f *Findings) compared(c records.Conflict, result content.Comparison, now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	one := f.known[c.Node]
	if was := one.Comparison; one.Pairs == c.Sum() && was.Outcome == content.Undecided && (result.Outcome != content.Undecided || result.At > was.At) {
		if one.Comparison = result; !one.Told {
			f.moved = now
		}
		f.known[c.Node], f.unsaved = one, f.unsaved || result.Outcome != content.Equal
	}
}

// save stores the findings on the copies that are there. Its calls must not overlap.
func (f *Findings) save() error {
	var list []finding
	f.mu.Lock()
	due := f.unsaved
	for _, one := range f.known {
		if due && !one.since.IsZero() {
			list = append(list, one)
		}
	}
	f.unsaved = false
	if f.mu.Unlock(); !due {
		return nil
	}
	err := f.store.Write(home.List{Name: home.Conflicts, Values: [][]byte{format.Encode(list)}})
	f.mu.Lock()
	defer f.mu.Unlock()
	f.unsaved = f.unsaved || err != nil
	return err
}
