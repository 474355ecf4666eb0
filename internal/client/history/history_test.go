package history

import (
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
)

var now = time.Date(2026, 12, 20, 12, 10, 0, 0, time.UTC)

// everyQuarterHour returns the heads of the last 40 days, the latest aside.
func everyQuarterHour() (entries []Entry) {
	const step = 15 * time.Minute
	for at := now.Add(-40 * day); at.Before(now); at = at.Add(step) {
		entries = append(entries, Entry{Number: Number(len(entries) + 1), Time: at.UnixNano(), Until: at.Add(step).UnixNano()})
	}
	return entries
}

func kept(cut Cut, entries []Entry) (some []Entry) {
	for _, e := range entries {
		if !cut.Drops(e) {
			some = append(some, e)
		}
	}
	return some
}

func TestThinning(t *testing.T) {
	entries := everyQuarterHour()
	cut := Cut{}.Advance(entries, now, DefaultKeep)
	var byAge [4]int
	for _, e := range kept(cut, entries) {
		age := now.Sub(time.Unix(0, e.Until))
		for n, limit := range []time.Duration{day, 7 * day, 30 * day, 1000 * day} {
			if age < limit {
				byAge[n]++
				break
			}
		}
	}
	check.Equal(t, byAge, [4]int{4 * 24, 6 * 24, 23, 0})
	check.Equal(t, cut.Advance(kept(cut, entries), now.Add(-100*day), DefaultKeep), cut)
	check.Equal(t, kept(Cut{}.Advance(entries, now.Add(-100*day), 0), entries), nil)
}

func TestAClockFarAheadDropsNoLaterHead(t *testing.T) {
	entries := everyQuarterHour()
	cut := Cut{}.Advance(entries[:100], now.AddDate(50, 0, 0), DefaultKeep)
	check.Equal(t, kept(cut, entries), entries[100:])
}

func TestAChainListsItsHeadsAndPrunesThem(t *testing.T) {
	source := blockstest.New()
	chains := Chains{Source: source, Forest: tree.NewForest(source, crypto.NewSecret(), tree.Standard)}
	var last Latest
	extend := func(prune Pruning) {
		h := check.Must(chains.Next(t.Context(), last, volume.Folded{}, int64(last.Number), prune))(t)
		last = Latest{h, check.Must(source.Put(blocks.Head, Format.Encode(h)))(t)}
	}
	for range 200 {
		extend(Pruning{})
	}
	entries := check.Must(chains.Entries(t.Context(), last, 999))(t)
	check.Equal(t, len(entries), 200)
	for n, e := range entries {
		check.Equal(t, check.Must(chains.Load(t.Context(), e.Ref))(t).Number, Number(n+1))
	}
	for _, swept := range []Number{0, 150} { // a cut alone prunes nothing
		gone := func(some []Entry) []Entry {
			return slices.DeleteFunc(slices.Clone(some), func(e Entry) bool { return e.Number > swept })
		}
		for range maxRecent + 1 {
			extend(Pruning{Cut: Cut{All: 1 << 62}, Gone: gone})
		}
		check.Equal(t, check.Must(chains.Entries(t.Context(), last, 999))(t)[:199-swept], entries[swept:199])
	}
}

func FuzzHead(f *testing.F) {
	f.Add(Format.Encode(Head{Number: 3, Recent: []Entry{{Number: 2}}, Archive: &tree.Ref{}, Horizon: Horizon{{1}: {All: 1}}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, err := Format.Decode(data); err == nil {
			check.Equal(t, Format.Encode(check.Must(Format.Decode(Format.Encode(h)))(t)), Format.Encode(h))
		}
	})
}
