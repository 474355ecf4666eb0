package postgres

import (
	"fmt"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store/postgres/postgrestest"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// BenchmarkBlocks shows whether a call's cost grows with the index. The store has
// made its plans while the tables were empty, as a new server has.
func BenchmarkBlocks(b *testing.B) {
	at := newSite(b, postgrestest.NewCluster(b))
	s, ctx := at.open(b), b.Context()
	round := func() {
		batch := storetest.Blocks(4, 1000)
		check.OK(b, s.PutBlocks(ctx, volume, batch[:2]))
		check.OK(b, s.PutBlocks(ctx, volume, batch[1:]))
		check.Must(s.GetBlock(ctx, volume, batch[0].Name))(b)
		check.OK(b, s.DeleteBlocks(ctx, volume, []blocks.Name{batch[0].Name}))
	}
	for _, rows := range []int{0, 200_000} {
		postgrestest.Exec(b, at.database, fmt.Sprintf(`
			INSERT INTO faustfs_segments SELECT decode(md5(n::text), 'hex'), '\x%[1]x', 1, 1 FROM generate_series(1, %[2]d / 4) n;
			INSERT INTO faustfs_blocks SELECT '\x%[1]x'::bytea || sha256(n::text::bytea), decode(md5((1 + n / 4)::text), 'hex'), 0, 0, 0, 0 FROM generate_series(0, %[2]d - 1) n`,
			volume[:], rows))
		b.Run(fmt.Sprint(rows, " blocks"), func(b *testing.B) {
			for b.Loop() {
				round()
			}
		})
	}
}
