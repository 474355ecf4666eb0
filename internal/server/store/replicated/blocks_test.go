package replicated

import (
	"context"
	"maps"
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
	settle := func(step func(context.Context) error) error { return step(ctx) }
	save := func(_ context.Context, value []byte) error { m.root = value; return nil }
	x := check.Must(loadIndex(ctx, check.Must(openLedger(objects, m.root, settle, save))(m.t)))(m.t)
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
