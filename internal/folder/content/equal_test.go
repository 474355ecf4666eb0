package content_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

func newStore(t *testing.T) *content.Store {
	m := foldertest.NewTeam(t, 1, tree.Standard)[0]
	return &content.Store{Blocks: m.Source, Forest: m.Forest(), Written: m.Config.Written}
}

// cutUp stores data in random extents, with holes for some runs of zeros.
func cutUp(t *testing.T, s *content.Store, rng *rand.Rand, data []byte) []byte {
	d := s.Open(content.Content{})
	check.OK(t, d.Truncate(t.Context(), int64(len(data))))
	for at := 0; at < len(data); {
		part := data[at:min(len(data), at+1+rng.IntN(1+len(data)/(1+rng.IntN(20))))]
		if len(bytes.Trim(part, "\x00")) > 0 || rng.IntN(2) == 0 {
			check.Must(d.Write(t.Context(), int64(at), part))(t)
		}
		if at += len(part); rng.IntN(2) == 0 {
			check.Must(d.Finish(t.Context()))(t)
		}
	}
	return check.Must(d.Finish(t.Context()))(t).Encode()
}

func TestCompareAgreesWithTheBytes(t *testing.T) {
	t.Parallel()
	for seed := range uint64(check.Scale(100, 5000)) {
		s := newStore(t)
		rng := rand.New(rand.NewPCG(seed, 0))
		first := make([]byte, 1+rng.IntN([]int{1000, 3000, 600_000}[seed%3]))
		for range rng.IntN(8) {
			first[rng.IntN(len(first))] = 1
		}
		second, want := bytes.Clone(first), content.Equal
		if rng.IntN(2) == 0 {
			second[[]int{0, len(second) - 1, rng.IntN(len(second))}[rng.IntN(3)]] ^= 1
			want = content.Different
		}
		a, b := cutUp(t, s, rng, first), cutUp(t, s, rng, second)
		var c content.Comparison
		for c.Outcome == content.Undecided {
			c = check.Must(s.Compare(t.Context(), a, b, c.At, 1+rng.IntN(3)))(t)
		}
		if c.Outcome != want {
			t.Fatalf("seed %d: the outcome is %d, not %d", seed, c.Outcome, want)
		}
	}
}

func TestCompareSkipsHoles(t *testing.T) {
	s := newStore(t)
	var sparse [2][]byte
	for n := range sparse {
		d := s.Open(content.Content{})
		check.Must(d.Write(t.Context(), 1<<60, make([]byte, 1+n)))(t)
		check.OK(t, d.Truncate(t.Context(), content.MaxSize))
		sparse[n] = check.Must(d.Finish(t.Context()))(t).Encode()
	}
	check.Equal(t, check.Must(s.Compare(t.Context(), sparse[0], sparse[1], 0, 3))(t).Outcome, content.Equal)
}
