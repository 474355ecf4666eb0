package replicated

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/replicas"
)

// memory is an objectStore with no nodes, which also keeps the root of an index.
type memory struct {
	t           *testing.T
	objects     map[string][]byte
	root        []byte
	beforeWrite func()
}

func (m *memory) Read(_ context.Context, name string) ([]byte, error) { return m.objects[name], nil }

func (m *memory) ReadAt(_ context.Context, name string, _ replicas.Ref, offset, length int) ([]byte, error) {
	if m.objects[name] == nil {
		return nil, replicas.ErrLost
	}
	return m.objects[name][offset:][:length], nil
}

func (m *memory) Write(_ context.Context, name string, value []byte) (replicas.Ref, error) {
	if once := m.beforeWrite; once != nil {
		m.beforeWrite = nil
		once()
	}
	m.objects[name] = value
	return refOfSize(m.t, len(value)), nil
}

func (m *memory) Drop(_ context.Context, spans ...replicas.Span) error {
	for _, s := range spans {
		maps.DeleteFunc(m.objects, func(name string, _ []byte) bool { return s.From <= name && name < s.To })
	}
	return nil
}

func (m *memory) open() *blockStore {
	objects, ctx := newObjectSet(m, store.Generation{1}), m.t.Context()
	save := func(value []byte) error { m.root = value; return nil }
	x := check.Must(loadIndex(ctx, check.Must(openLedger(objects, m.root, save))(m.t)))(m.t)
	check.OK(m.t, objects.sweep(ctx, true))
	return &blockStore{objects, x, func(context.Context) error { return nil }, make(chan struct{}, 1)}
}

func TestBlockDeletedDuringCompactionStaysDeleted(t *testing.T) {
	t.Parallel()
	m, ctx, batch := &memory{t: t, objects: map[string][]byte{}}, t.Context(), storetest.Blocks(3, 100)
	b := m.open()
	check.OK(t, b.put(ctx, batch))
	check.OK(t, b.index.delete([]blocks.Name{batch[0].Name}))
	m.beforeWrite = func() { check.OK(t, b.index.delete([]blocks.Name{batch[1].Name})) }
	check.OK(t, b.compact(ctx))

	b = m.open()
	check.Equal(t, b.index.list(blocks.Name{}, 3), []blocks.Listing{{Name: batch[2].Name, Size: 100, Origin: batch[2].Origin}})
	data, _, err := b.get(ctx, batch[2].Name)
	check.OK(t, err)
	check.Equal(t, data, batch[2].Data)
	check.Equal(t, len(m.objects), 1)
	check.Equal(t, b.index.usage(), 200)
}

func TestBatchLargerThanASegment(t *testing.T) {
	t.Parallel()
	m, batch := &memory{t: t, objects: map[string][]byte{}}, storetest.Blocks(17, replicas.MaxObject/16)
	check.OK(t, m.open().put(t.Context(), batch))
	b := m.open()
	check.Equal(t, len(m.objects), 2)
	for _, block := range batch {
		data, _, err := b.get(t.Context(), block.Name)
		check.OK(t, err)
		check.Equal(t, blocks.NameOf(data), block.Name)
	}
}

// refOfSize returns a Ref with the zero tag and no holders.
func refOfSize(t *testing.T, size int) (ref replicas.Ref) {
	t.Helper()
	zero := check.Must(ref.MarshalBinary())(t) // it ends with the size and the holders
	check.OK(t, ref.UnmarshalBinary(append(binary.AppendUvarint(zero[:len(zero)-2], uint64(size)), 0)))
	return ref
}

func TestPack(t *testing.T) {
	t.Parallel()
	const full = replicas.MaxObject
	for name, c := range map[string]struct {
		sizes []int
		want  [][]int
	}{
		"nothing":             {nil, nil},
		"an exact fit":        {[]int{full - 1, 1, 0}, [][]int{{full - 1, 1, 0}}},
		"one byte more":       {[]int{full - 1, 2}, [][]int{{full - 1}, {2}}},
		"the order is kept":   {[]int{1, full, 1}, [][]int{{1}, {full}, {1}}},
		"each group restarts": {[]int{full, 1, 2}, [][]int{{full}, {1, 2}}},
	} {
		t.Run(name, func(t *testing.T) { check.Equal(t, pack(c.sizes, func(size int) int { return size }), c.want) })
	}
}

func TestChooseVictims(t *testing.T) {
	t.Parallel()
	type segment struct{ size, live int }
	const large = 1_000_000
	for name, c := range map[string]struct {
		segments []segment
		want     []uint64
	}{
		"a tenth is dead":            {[]segment{{large, 900_000}}, nil},
		"more than a tenth is dead":  {[]segment{{large, 899_999}}, []uint64{0}},
		"one small one":              {[]segment{{100, 100}, {large, large}}, nil},
		"one small and wasteful one": {[]segment{{100, 50}}, []uint64{0}},
		"two small ones":             {[]segment{{100, 100}, {smallSegment, smallSegment}, {200, 200}}, []uint64{0, 2}},
		"the emptiest first":         {[]segment{{large, 500}, {100, 100}, {large, 0}}, []uint64{2, 1, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			var segments []object
			var places []place
			for number, s := range c.segments {
				segments = append(segments, object{Number: uint64(number), Ref: refOfSize(t, s.size)})
				places = append(places, place{segment: uint64(number), size: uint32(s.live)})
			}
			var got []uint64
			for _, v := range chooseVictims(segments, slices.Values(places)) {
				got = append(got, v.Number)
				check.Equal(t, v.places, []place{places[v.Number]})
			}
			check.Equal(t, got, c.want)
		})
	}
}

func TestStretches(t *testing.T) {
	t.Parallel()
	a, empty, b, c := place{size: 5}, place{offset: 2}, place{offset: 5, size: 3}, place{offset: 9, size: 1}
	check.Equal(t, stretches(nil), nil)
	check.Equal(t, stretches([]place{c, b, empty, a}), []stretch{{0, 8, []place{a, empty, b}}, {9, 10, []place{c}}})
}

func TestMoveApplies(t *testing.T) {
	t.Parallel()
	nowhere, here, elsewhere := place{}, place{segment: 1}, place{segment: 2}
	for name, c := range map[string]struct {
		move move
		at   place
		want bool
	}{
		"a new block":                         {move{upload: true}, nowhere, true},
		"a new block that another has put":    {move{upload: true}, here, false},
		"a damaged block":                     {move{from: here, upload: true}, here, true},
		"a damaged block, deleted meanwhile":  {move{from: here, upload: true}, nowhere, true},
		"a damaged block, replaced meanwhile": {move{from: here, upload: true}, elsewhere, false},
		"a compacted block":                   {move{from: here}, here, true},
		"a compacted block, deleted":          {move{from: here}, nowhere, false},
		"a compacted block, put again":        {move{from: here}, elsewhere, false},
	} {
		t.Run(name, func(t *testing.T) { check.Equal(t, c.move.applies(c.at), c.want) })
	}
}
