package postgres

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
)

const (
	// Each publication makes an object, so Compact also joins small ones.
	smallSegment  = 256 << 10
	joinedSegment = 8 << 20

	// page is how many segments one step of cleaning takes on.
	page = 500
	// strayAfter leaves the database's clock an hour to jump back by.
	strayAfter = addWithin + time.Hour
)

// Compact implements store.Store.
func (s *Store) Compact(ctx context.Context, g store.Generation) error {
	if err := s.removeEmpty(ctx, g); err != nil {
		return err
	}
	now, err := s.clock(ctx, g)
	if err != nil {
		return err
	}
	for after := (segmentID{}); ; {
		group, err := s.nextGroup(ctx, g, after, firstSegmentAt(now))
		if err != nil {
			return err
		} else if len(group) == 0 {
			break
		}
		if len(group) > 1 || group[0].wasteful {
			if err := s.rewrite(ctx, g, group); err != nil {
				return err
			}
		}
		after = group[len(group)-1].id
	}
	if err := s.removeEmpty(ctx, g); err != nil {
		return err
	}
	return s.removeStrays(ctx, g, firstSegmentAt(now.Add(-strayAfter)))
}

// clock returns the database's time. All segments that were added before it can be seen.
func (s *Store) clock(ctx context.Context, g store.Generation) (now time.Time, err error) {
	batch := lockIndex(g)
	queueClock(batch, &now)
	err = s.commit(ctx, batch)
	return now, err
}

type candidate struct {
	id       segmentID
	live     int
	wasteful bool
}

// nextGroup returns segments between two ids that are worth making into one.
func (s *Store) nextGroup(ctx context.Context, g store.Generation, after, before segmentID) ([]candidate, error) {
	rows, _ := s.pool.Query(ctx, `
		SELECT id, live, live < (size - $4) * 0.9 FROM faustfs_segments
		WHERE generation || id > $1::bytea || $2::bytea AND generation || id < $1::bytea || $3::bytea
		AND live > 0 AND (live < (size - $4) * 0.9 OR size < $5)
		ORDER BY generation || id LIMIT $6`, g[:], after[:], before[:], len(segmentHeader), smallSegment, page) // rows has the error
	group, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (c candidate, err error) {
		err = row.Scan(fixed(c.id[:]), &c.live, &c.wasteful)
		return c, err
	})
	size := 0
	for n, c := range group {
		if size += c.live; size > joinedSegment && n > 0 {
			return group[:n], err
		}
	}
	return group, err
}

// rewrite moves a group's blocks to one new segment. A damaged block stays, and
// keeps its segment, in case the object is put back.
func (s *Store) rewrite(ctx context.Context, g store.Generation, group []candidate) error {
	ids := make([][]byte, len(group))
	for n := range group {
		ids[n] = group[n].id[:]
	}
	found, err := s.locate(ctx, `segment = ANY($1)`, ids)
	if err != nil {
		return err
	}
	d := &draft{generation: g}
	err = s.read(ctx, g, found, func(l location, data []byte) {
		if data != nil {
			d.add(blocks.Block{Name: l.Name, Data: data, Origin: l.Origin}, l.segment)
		}
	})
	if err != nil {
		return err
	}
	now, err := s.clock(ctx, g)
	if err != nil {
		return err
	}
	return s.addSegment(ctx, newSegmentID(now), d, replaceBlocks)
}

// selectIDs runs a query for segments, whose objects may then be removed.
func (s *Store) selectIDs(ctx context.Context, query string, args ...any) (ids [][]byte, err error) {
	batch := &pgx.Batch{}
	batch.Queue(query, args...).Query(func(rows pgx.Rows) (err error) {
		ids, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) ([]byte, error) {
			var id segmentID
			return id[:], row.Scan(fixed(id[:]))
		})
		return err
	})
	queueBarrier(batch)
	err = s.commit(ctx, batch)
	return ids, err
}

func (s *Store) removeObjects(ctx context.Context, g store.Generation, ids [][]byte) error {
	removers, ctx := errgroup.WithContext(ctx)
	removers.SetLimit(parallel)
	for _, id := range ids {
		removers.Go(func() error { return s.bucket.remove(ctx, segmentID(id).key(g)) })
	}
	return removers.Wait()
}

// removeEmpty removes the segments that have no blocks left.
func (s *Store) removeEmpty(ctx context.Context, g store.Generation) error {
	for after := []byte{}; ; {
		ids, err := s.selectIDs(ctx, `
			SELECT id FROM faustfs_segments WHERE generation || id > $1::bytea || $2::bytea AND generation || id < $3 AND live = 0
			AND NOT EXISTS (SELECT FROM faustfs_blocks WHERE segment = id) ORDER BY generation || id LIMIT $4`, g[:], after, endOf(g), page)
		if err != nil || len(ids) == 0 {
			return err
		}
		if err := s.removeObjects(ctx, g, ids); err != nil {
			return err
		}
		batch := lockIndex(g)
		batch.Queue(`
			WITH removed AS (DELETE FROM faustfs_segments WHERE id = ANY($2) RETURNING size)
			UPDATE faustfs_shelves SET bytes = bytes - (SELECT coalesce(sum(size), 0) FROM removed) WHERE generation = $1`, g[:], ids)
		if err := s.commit(ctx, batch); err != nil {
			return err
		}
		after = ids[len(ids)-1]
	}
}

// removeStrays removes objects that never entered the index, as their server was
// killed. It lists each stretch of the bucket once.
func (s *Store) removeStrays(ctx context.Context, g store.Generation, before segmentID) error {
	var swept []byte
	if err := s.pool.QueryRow(ctx, `SELECT swept FROM faustfs_shelves WHERE generation = $1`, g[:]).Scan(&swept); err != nil {
		return err
	}
	var from segmentID
	copy(from[:], swept)
	for after := from.String(); after < before.String(); {
		names, err := s.bucket.list(ctx, directory(g), after, 4*page)
		if err != nil || len(names) == 0 {
			return err
		}
		var old [][]byte
		for _, name := range names {
			if id, ours := parseSegmentID(name); ours && name < before.String() {
				old = append(old, id[:])
			}
		}
		if err := s.sweep(ctx, g, old); err != nil {
			return err
		}
		after = names[len(names)-1]
	}
	return nil
}

func (s *Store) sweep(ctx context.Context, g store.Generation, listed [][]byte) error {
	if len(listed) == 0 {
		return nil
	}
	strays, err := s.selectIDs(ctx, `
		SELECT listed FROM unnest($1::bytea[]) AS listed
		WHERE NOT EXISTS (SELECT FROM faustfs_segments WHERE id = listed)`, listed)
	if err == nil {
		err = s.removeObjects(ctx, g, strays)
	}
	if err == nil {
		_, err = s.pool.Exec(ctx, `UPDATE faustfs_shelves SET swept = greatest(swept, $2) WHERE generation = $1`, g[:], slices.MaxFunc(listed, bytes.Compare))
	}
	return err
}

// DropBlocks implements store.Store.
func (s *Store) DropBlocks(ctx context.Context, g store.Generation) error {
	for after := (blocks.Name{}); ; {
		found, err := s.ListBlocks(ctx, g, after, 20*page)
		if err != nil {
			return err
		} else if len(found) == 0 {
			return s.Compact(ctx, g)
		}
		names := make([]blocks.Name, len(found))
		for n, l := range found {
			names[n], after = l.Name, l.Name
		}
		if err := s.DeleteBlocks(ctx, g, names); err != nil {
			return err
		}
	}
}
