package generation

import (
	"cmp"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// Branches is what a device knows of the volume besides its present roster. By it,
// the device heeds removals from elsewhere, and judges the servers that it has left.
// Both lists have the latest news last, and are replaced, never changed.
type Branches struct {
	// rosters are those of other generations, and of the other side of a fork.
	rosters    []*roster.Roster
	departures []Departure
}

const (
	maxBranches   = 8
	maxDepartures = 64
)

// A Departure is what remains of the device's part in a generation that it has left.
type Departure struct {
	Scope crypto.Scope  `cbor:"1,keyasint"`
	Seed  crypto.Secret `cbor:"2,keyasint"`
	// Batch is the last that Actor has given out.
	Actor roster.Actor  `cbor:"3,keyasint"`
	Batch records.Batch `cbor:"4,keyasint"`
	// Own is the device's maximal version as it left, and Heard the greatest in a probe since.
	Own   ustor.Receipt `cbor:"5,keyasint"`
	Heard ustor.Receipt `cbor:"6,keyasint"`
	// Shared is how much of the roster all members were known to have.
	Shared   uint32         `cbor:"7,keyasint"`
	Evidence faust.Evidence `cbor:"8,keyasint,omitempty"`
	// Failed says that the device had the evidence before it left.
	Failed bool `cbor:"9,keyasint"`
}

type storedBranches struct {
	Rosters    [][]roster.Entry `cbor:"1,keyasint"`
	Departures []Departure      `cbor:"2,keyasint"`
}

var branchesFormat = codec.Format[storedBranches]{Name: "device branches", Number: 1}

// Encode returns what DecodeBranches reads.
func (b Branches) Encode() []byte {
	stored := storedBranches{Departures: b.departures}
	for _, r := range b.rosters {
		stored.Rosters = append(stored.Rosters, r.Entries(0))
	}
	return branchesFormat.Encode(stored)
}

// DecodeBranches checks the rosters as it reads them.
func DecodeBranches(data []byte) (b Branches, err error) {
	stored, err := branchesFormat.Decode(data)
	b.departures, b.rosters = stored.Departures, make([]*roster.Roster, len(stored.Rosters))
	for n := 0; n < len(b.rosters) && err == nil; n++ {
		b.rosters[n], err = roster.Load(stored.Rosters[n])
	}
	return b, err
}

// extends reports whether a is b, or has gone on from it within one generation.
func extends(a, b *roster.Roster) bool { return a.Scope() == b.Scope() && a.Has(b.Head()) }

// WithRoster adds a roster, and reports whether that is news.
func (b Branches) WithRoster(r, present *roster.Roster) (_ Branches, news bool) {
	if r.Common(present) == 0 || extends(present, r) || slices.ContainsFunc(b.rosters, func(known *roster.Roster) bool { return extends(known, r) }) {
		return b, false
	}
	kept := slices.DeleteFunc(slices.Clone(b.rosters), func(known *roster.Roster) bool { return extends(r, known) || extends(present, known) })
	if kept = append(kept, r.Clone()); len(kept) > maxBranches {
		// Whoever is removed in one of them may make more, so the oldest goes only if the present one has its removals.
		at := slices.IndexFunc(kept[:maxBranches], func(known *roster.Roster) bool { return present.Omits(known, present) == nil })
		if at < 0 {
			return b, false
		}
		kept = slices.Delete(kept, at, at+1)
	}
	return Branches{rosters: kept, departures: b.departures}, true
}

// WithDeparture adds a departure, in place of any from the same generation.
func (b Branches) WithDeparture(left Departure) Branches {
	kept := append(slices.DeleteFunc(slices.Clone(b.departures), func(known Departure) bool { return known.Scope == left.Scope }), left)
	b.departures = kept[max(len(kept)-maxDepartures, 0):]
	return b
}

// Departure reports whether the device has left a generation, or has had news of one before its own.
func (b Branches) Departure(scope crypto.Scope) (Departure, bool) {
	at := slices.IndexFunc(b.departures, func(left Departure) bool { return left.Scope == scope })
	if at < 0 {
		return Departure{Scope: scope}, false
	}
	return b.departures[at], true
}

// LastDeparture returns the one with the latest news.
func (b Branches) LastDeparture() (Departure, bool) {
	if len(b.departures) == 0 {
		return Departure{}, false
	}
	return b.departures[len(b.departures)-1], true
}

// Used returns the last batch that an actor has given out in other generations. Those that
// start at the same position give a member the same actor.
func (b Branches) Used(actor roster.Actor) (last records.Batch) {
	for _, left := range b.departures {
		if left.Actor == actor {
			last = max(last, left.Batch)
		}
	}
	return last
}

// During returns the known rosters of a generation, the longest first, and the versions
// of the admins who went on from it.
func (b Branches) During(scope crypto.Scope, present *roster.Roster) (rosters []*roster.Roster, witnesses []ustor.Receipt) {
	for _, r := range append([]*roster.Roster{present}, b.rosters...) {
		if then, witness := r.During(scope); then != nil {
			rosters, witnesses = append(rosters, then), append(witnesses, witness)
		}
	}
	slices.SortStableFunc(rosters, func(x, y *roster.Roster) int { return cmp.Compare(y.Head().Length, x.Head().Length) })
	return rosters, witnesses
}

// OmittedBy returns how r fails a removal in another branch than present, if it does.
func (b Branches) OmittedBy(r, present *roster.Roster) *roster.Omission {
	for _, other := range b.rosters {
		if o := r.Omits(other, present); o != nil {
			return o
		}
	}
	return nil
}
