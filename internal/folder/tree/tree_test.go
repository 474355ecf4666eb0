package tree

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/fault"
)

var tiny = Shape{LeafBits: 2, InnerBits: 1}

func build(t *testing.T, l Loader, model map[string]string) Ref {
	t.Helper()
	m := NewMap(Ref{})
	for k, v := range model {
		m.Set([]byte(k), []byte(v))
	}
	root, err := m.Fold(l)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func keysIn(t *testing.T, l Loader, m *Map, from, to []byte, limit int) []string {
	t.Helper()
	var got []string
	err := m.Scan(l, from, to, func(e Entry) bool {
		got = append(got, string(e.Key)+"="+string(e.Value))
		return len(got) < limit
	})
	if err != nil {
		t.Fatal(err)
	}
	return got
}

// The tree is checked against a Go map: reads, scans, diffs, and that its hash
// depends on the content alone and not on the edits that led to it.
func TestAgainstNaiveMap(t *testing.T) {
	for seed := range uint64(60) {
		rng := rand.New(rand.NewPCG(seed, 0))
		l := NewForest(blockstest.New(), crypto.Secret{byte(seed)}, tiny).Local()
		key := func() string { return fmt.Sprintf("%03d", rng.IntN(5+int(seed)*5)) }
		m, model := NewMap(Ref{}), map[string]string{}
		for range 25 {
			old, deleting := maps.Clone(model), rng.Float64()
			for range rng.IntN(1 << rng.IntN(9)) {
				if k := key(); rng.Float64() < deleting {
					m.Set([]byte(k), nil)
					delete(model, k)
				} else {
					model[k] = fmt.Sprint(rng.IntN(3))
					m.Set([]byte(k), []byte(model[k]))
				}
			}
			checkReads(t, l, m, model, key(), key(), 1+rng.IntN(40))
			root, err := m.Fold(l)
			if err != nil {
				t.Fatal(err)
			}
			if want := build(t, l, model); root.Logical != want.Logical {
				t.Fatalf("seed %d: the edited tree differs from one built afresh", seed)
			}
			checkDiff(t, l, m.Root(), root, old, model, key(), key())
			m = NewMap(root)
		}
	}
}

func checkReads(t *testing.T, l Loader, m *Map, model map[string]string, from, to string, limit int) {
	t.Helper()
	if got, err := m.Get(l, []byte(from)); err != nil || string(got) != model[from] {
		t.Fatalf("Get(%s) = %q, %v; want %q", from, got, err, model[from])
	}
	var want []string
	for _, k := range slices.Sorted(maps.Keys(model)) {
		if from <= k && k < to && len(want) < limit {
			want = append(want, k+"="+model[k])
		}
	}
	if got := keysIn(t, l, m, []byte(from), []byte(to), limit); !slices.Equal(got, want) {
		t.Fatalf("Scan(%s, %s) = %v, want %v", from, to, got, want)
	}
}

func checkDiff(t *testing.T, l Loader, a, b Ref, inA, inB map[string]string, low, high string) {
	t.Helper()
	all := maps.Clone(inA)
	maps.Copy(all, inB)
	within := func(from, to []byte) bool { return string(from) <= high && low <= string(to) }
	for _, filter := range []Filter{nil, within} {
		var got, want []string
		for _, k := range slices.Sorted(maps.Keys(all)) {
			if inA[k] != inB[k] && (filter == nil || filter([]byte(k), []byte(k))) {
				want = append(want, k+":"+inA[k]+">"+inB[k])
			}
		}
		err := l.Diff(a, b, filter, func(key, x, y []byte) error {
			got = append(got, fmt.Sprintf("%s:%s>%s", key, x, y))
			return nil
		})
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("Diff = %v, %v; want %v", got, err, want)
		}
	}
}

func TestLoadsOnlyWhatItNeeds(t *testing.T) {
	source, model := blockstest.New(), map[string]string{}
	for n := range 50_000 {
		model[fmt.Sprintf("%06d", n)] = "v"
	}
	writer := NewForest(source, crypto.Secret{}, Standard).Local()
	before := build(t, writer, model)
	after, err := writer.Apply(before, []Entry{{Key: []byte("025000"), Value: []byte("w")}})
	if err != nil {
		t.Fatal(err)
	}

	peer := source.Peer()
	forest := NewForest(peer, crypto.Secret{}, Standard)
	_, err = NewMap(after).Get(forest.Local(), []byte("025000"))
	if _, ok := errors.AsType[*Missing](err); !ok || peer.Fetched.Load() != 0 {
		t.Fatalf("a local loader gave %v and fetched %d blocks", err, peer.Fetched.Load())
	}
	var differing []string
	err = forest.Fetching(t.Context()).Diff(before, after, nil, func(key, _, _ []byte) error {
		differing = append(differing, string(key))
		return nil
	})
	if err != nil || !slices.Equal(differing, []string{"025000"}) || peer.Fetched.Load() > 8 {
		t.Fatalf("Diff found %v, %v, and fetched %d blocks", differing, err, peer.Fetched.Load())
	}
}

func TestRefusesMisbuiltTrees(t *testing.T) {
	f := NewForest(blockstest.New(), crypto.Secret{}, tiny)
	save := func(level int, entries ...Entry) Ref {
		ref, err := f.save(level, entries)
		if err != nil {
			t.Fatal(err)
		}
		return ref
	}
	child := func(last string, ref Ref) Entry { return Entry{Key: []byte(last), Value: ref.Append(nil)} }
	value := func(key string) Entry { return Entry{Key: []byte(key), Value: []byte("v")} }
	leaf := save(0, value("a"), value("c"))
	garbage, _ := f.source.Put(blocks.Node, []byte{1, 0, 200})
	for name, root := range map[string]Ref{
		"wrong level":    save(2, child("c", leaf)),
		"wrong last key": save(1, child("d", leaf)),
		"overlap":        save(1, child("b", save(0, value("b"))), child("c", leaf)),
		"wrong hash":     {Block: leaf.Block, Logical: crypto.Hash{1}},
		"garbage":        {Block: garbage},
	} {
		err := NewMap(root).Scan(f.Local(), nil, nil, func(Entry) bool { return true })
		if !fault.Is(err, fault.Damaged) {
			t.Errorf("%s: got %v, want damage", name, err)
		}
	}
}

func TestRevert(t *testing.T) {
	l := NewForest(blockstest.New(), crypto.Secret{}, tiny).Local()
	m := NewMap(build(t, l, map[string]string{"a": "1", "b": "2"}))
	m.Set([]byte("a"), nil)
	undo := []Undo{m.Set([]byte("a"), []byte("3")), m.Set([]byte("b"), nil), m.Set([]byte("c"), []byte("4"))}
	for _, u := range slices.Backward(undo) {
		m.Revert(u)
	}
	if got := keysIn(t, l, m, nil, nil, 9); !slices.Equal(got, []string{"b=2"}) || m.Edited() != 1 {
		t.Fatalf("after reverting: %v with %d edits", got, m.Edited())
	}
}

func FuzzDecodeNode(f *testing.F) {
	f.Add(encodeNode(0, []Entry{{Key: []byte("a"), Value: []byte("b")}}))
	f.Add(encodeNode(1, []Entry{{Key: []byte("a"), Value: Ref{Logical: crypto.Hash{1}}.Append(nil)}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		n, err := decodeNode(data)
		if err != nil {
			return
		}
		n.logical()
		again, err := decodeNode(encodeNode(n.level, n.entries()))
		if err != nil || !bytes.Equal(again.last(), n.last()) {
			t.Fatalf("a decoded node does not survive encoding: %v", err)
		}
	})
}
