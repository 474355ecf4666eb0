package replicated_test

import (
	"crypto/rand"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/replicas"
)

// BenchmarkStore leaves out members and the server. Blocks come as members send them:
// 256 KiB each, four to a batch, eight batches at once.
func BenchmarkStore(b *testing.B) {
	for name, shape := range map[string]shape{"ldr4": {4, replicas.LDR}, "ldr5": {5, replicas.LDR}, "coded5": {5, replicas.Coded}} {
		s, g := newBed(b, shape).open(), store.Generation{1}
		data := storetest.Blocks(4, 256<<10)
		check.OK(b, s.PutBlocks(b.Context(), g, data))
		b.Run(name+"/put", func(b *testing.B) {
			inParallel(b, 1<<20, func(int) error {
				batch := slices.Clone(data)
				for i := range batch {
					rand.Read(batch[i].Name[:])
				}
				return s.PutBlocks(b.Context(), g, batch)
			})
		})
		b.Run(name+"/get", func(b *testing.B) {
			inParallel(b, 256<<10, func(n int) error { _, err := s.GetBlock(b.Context(), g, data[n%4].Name); return err })
		})
		b.Run(name+"/publish", func(b *testing.B) {
			for revision := check.Must(s.Revision(b.Context(), g))(b); b.Loop(); revision++ {
				check.OK(b, s.PutBlocks(b.Context(), g, storetest.Blocks(3, 2000)))
				check.OK(b, s.Save(b.Context(), g, revision, store.Parts{"member": data[0].Data[:2000]}))
			}
		})
	}
}

func inParallel(b *testing.B, size int64, do func(n int) error) {
	b.SetBytes(size)
	var workers errgroup.Group
	workers.SetLimit(8)
	for n := range b.N {
		workers.Go(func() error { return do(n) })
	}
	check.OK(b, workers.Wait())
}
