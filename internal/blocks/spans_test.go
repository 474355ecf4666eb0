package blocks

import (
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func spansOfBits(set uint32) Spans {
	var all []Span
	for at := range Position(32) {
		if set>>(31-at)&1 == 1 {
			all = append(all, Span{From: at, To: at + 1})
		}
	}
	rand.Shuffle(len(all), func(a, b int) { all[a], all[b] = all[b], all[a] })
	return SpansOf(all...)
}

func TestSpansAreSetsOfPositions(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	same := func(got Spans, want uint32) {
		t.Helper()
		check.Equal(t, append(Spans{}, got...), append(Spans{}, spansOfBits(want)...))
	}
	for range 2000 {
		a, b := rng.Uint32()|rng.Uint32(), rng.Uint32()&rng.Uint32()<<rng.IntN(33)
		if rng.IntN(2) == 0 {
			a, b = b, a
		}
		x, y := spansOfBits(a), spansOfBits(b)
		same(x.Plus(y), a|b)
		same(x.Minus(y), a&^b)
		same(x, a)
		check.Equal(t, x.Size(), int64(bits.OnesCount32(a)))
		check.Equal(t, x.Prefix(), Position(bits.LeadingZeros32(^a)))
		for _, span := range y {
			check.Equal(t, x.Covers(span), len(Spans{span}.Minus(x)) == 0)
		}
	}
}

func TestASpanOfALogHasJustItsBlocks(t *testing.T) {
	log := check.Must(OpenLog(t.TempDir(), 300))(t)
	defer log.Close()
	var names []Name
	for n := range byte(9) {
		data := append(make([]byte, 100), n)
		names = append(names, NameOf(data))
		check.OK(t, log.Append(Block{Name: names[n], Data: data}))
	}
	span := Span{From: check.Must(log.Find(names[1]))(t).To, To: check.Must(log.Find(names[6]))(t).From}
	var read []Name
	for span.From < span.To {
		found, next, err := log.ReadSpan(span, 1000)
		check.OK(t, err)
		for _, b := range found {
			read = append(read, b.Name)
		}
		span.From = next
	}
	check.Equal(t, read, names[2:6])
	check.Equal(t, span.From, span.To)
}
