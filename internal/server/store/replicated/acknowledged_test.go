package replicated_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/replicated"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// A ledger is all that a store has acknowledged for one volume.
type ledger struct {
	t        *testing.T
	g        store.Generation
	blocks   []blocks.Block
	parts    store.Parts
	revision store.Revision
}

func newLedger(t *testing.T) *ledger {
	return &ledger{t: t, g: store.Generation{1}, parts: store.Parts{}}
}

// add stores segments that are large enough for files of their own, and changes the state.
func (l *ledger) add(s store.Store, segments int) {
	l.t.Helper()
	for range segments {
		batch := storetest.Blocks(2, 110_000)
		check.OK(l.t, s.PutBlocks(l.t.Context(), l.g, slices.Clone(batch)))
		name, part := fmt.Sprint("part", l.revision), []byte(rig.Random(5000))
		check.OK(l.t, s.Save(l.t.Context(), l.g, l.revision, store.Parts{name: part}))
		l.blocks, l.parts[name], l.revision = append(l.blocks, batch...), part, l.revision+1
	}
}

func (l *ledger) want(s store.Store) {
	l.t.Helper()
	parts, revision, err := s.Load(l.t.Context(), l.g)
	check.OK(l.t, err)
	check.Equal(l.t, revision, l.revision)
	check.Equal(l.t, parts, l.parts)
	for _, b := range l.blocks {
		check.Equal(l.t, blocks.NameOf(check.Must(s.GetBlock(l.t.Context(), l.g, b.Name))(l.t)), b.Name)
	}
}

// reopen has a new leader find all of it.
func (l *ledger) reopen(b *bed, s store.Store) store.Store {
	l.t.Helper()
	check.OK(l.t, s.Close())
	s = b.open()
	b.awaitLead(s)
	l.want(s)
	return s
}

// mend repairs, and waits for the server to lead again.
func (b *bed) mend(s store.Store) replicated.RepairResult {
	b.t.Helper()
	mended := check.Must(b.repair())(b.t)
	b.awaitLead(s)
	return mended
}

func (n *testNode) scramble() {
	for _, path := range n.blobs() {
		check.OK(n.t, os.WriteFile(path, []byte(rig.Random(int(check.Must(os.Stat(path))(n.t).Size()))), 0o600))
	}
}

// fullest returns the nodes, those with most files first.
func (b *bed) fullest() []*testNode {
	return slices.SortedFunc(slices.Values(b.nodes), func(x, y *testNode) int { return len(y.blobs()) - len(x.blobs()) })
}
