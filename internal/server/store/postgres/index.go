package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
)

// An object is stored before the rows that point to it, and removed after the
// last of them. A segment gains blocks only as it is added, so one that has none
// left never has any again.

// addWithin is how long after it was begun a segment may enter the index. After
// that, its object is a stray for good.
const addWithin = time.Hour

// lockIndex starts a batch that changes a generation's index. Each later
// statement sees all such batches that came before.
func lockIndex(g store.Generation) *pgx.Batch {
	batch := &pgx.Batch{}
	batch.Queue(`INSERT INTO faustfs_shelves VALUES ($1) ON CONFLICT (generation) DO UPDATE SET bytes = faustfs_shelves.bytes`, g[:])
	return batch
}

func queueClock(batch *pgx.Batch, now *time.Time) {
	batch.Queue(`SELECT clock_timestamp()`).QueryRow(func(row pgx.Row) error { return row.Scan(now) })
}

// The ways in which a draft's blocks enter the index.
const (
	drafted = `unnest($2::bytea[], $3::bytea[], $4::integer[], $5::integer[], $6::bigint[], $7::bigint[]) AS new (key, replaced, start, size, member, outbox)`

	replaceBlocks = `UPDATE faustfs_blocks old SET segment = $1, start = new.start, size = new.size, member = new.member, outbox = new.outbox
		FROM ` + drafted + ` WHERE old.key = new.key AND old.segment IS NOT DISTINCT FROM new.replaced`  // "=" would offer a worse index
	insertBlocks = `INSERT INTO faustfs_blocks SELECT key, $1, start, size, member, outbox FROM ` + drafted + ` ON CONFLICT DO NOTHING`
)

// addSegment stores a draft, and points the index at it. If it comes too late,
// the segment gets no row, and the blocks' foreign key fails the transaction.
func (s *Store) addSegment(ctx context.Context, id segmentID, d *draft, statements ...string) error {
	if d.empty() {
		return nil
	}
	g := d.generation
	if err := s.bucket.put(ctx, id.key(g), d.data); err != nil {
		return err
	}
	batch := lockIndex(g)
	batch.Queue(`
		WITH added AS (INSERT INTO faustfs_segments SELECT $2, $1, $3, 0 WHERE clock_timestamp() < $4 RETURNING size)
		UPDATE faustfs_shelves SET bytes = bytes + size FROM added WHERE generation = $1`,
		g[:], id[:], len(d.data), id.begun().Add(addWithin))
	for _, statement := range statements {
		batch.Queue(statement, id[:], d.keys, d.replaced, d.starts, d.sizes, d.members, d.outboxes)
	}
	batch.Queue(`
		UPDATE faustfs_segments SET live = (SELECT coalesce(sum(size + $2), 0) FROM faustfs_blocks WHERE segment = id)
		WHERE id = ANY($1)`, append(d.replaced, id[:]), recordHeader)
	return s.commit(ctx, batch)
}

// DeleteBlocks implements store.Store.
func (s *Store) DeleteBlocks(ctx context.Context, g store.Generation, names []blocks.Name) error {
	keys := make([][]byte, len(names))
	for n, name := range names {
		keys[n] = blockKey(g, name)
	}
	batch := lockIndex(g)
	batch.Queue(`
		WITH deleted AS (DELETE FROM faustfs_blocks WHERE key = ANY($1) RETURNING segment, size)
		UPDATE faustfs_segments SET live = live - freed
		FROM (SELECT segment, sum(size + $2) AS freed FROM deleted GROUP BY segment) AS sums WHERE id = segment`, keys, recordHeader)
	return s.commit(ctx, batch)
}
