package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
)

const (
	// parallel bounds one call's requests to the bucket.
	parallel = 8
	// maxSegment is above any segment's size. It bounds what a bad row can allocate.
	maxSegment = 64 << 20

	selectLocations = `SELECT substring(key FROM 33), size, member, outbox, segment, start FROM faustfs_blocks WHERE `
)

func scanLocation(row pgx.CollectableRow) (l location, err error) {
	err = row.Scan(fixed(l.Name[:]), &l.Size, &l.Origin.Member, &l.Origin.Position, fixed(l.segment[:]), &l.start)
	if err == nil && (l.start < 0 || l.Size < 0 || l.end() > maxSegment) {
		err = fmt.Errorf("%w: its row in the index is out of range", blocks.ErrCorrupt)
	}
	return l, err
}

func (s *Store) locate(ctx context.Context, condition string, args ...any) ([]location, error) {
	rows, _ := s.pool.Query(ctx, selectLocations+condition, args...) // rows has the error
	return pgx.CollectRows(rows, scanLocation)
}

// read passes each block to visit, one at a time, with nil for a damaged one. It
// makes one request for each segment.
func (s *Store) read(ctx context.Context, g store.Generation, wanted []location, visit func(location, []byte)) error {
	bySegment := map[segmentID][]location{}
	for _, l := range wanted {
		bySegment[l.segment] = append(bySegment[l.segment], l)
	}
	var visiting sync.Mutex
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(parallel)
	for id, within := range bySegment {
		slices.SortFunc(within, func(a, b location) int { return cmp.Compare(a.start, b.start) })
		readers.Go(func() error {
			start := within[0].start
			size := within[len(within)-1].end() - start
			if err := s.reading.Acquire(ctx, int64(size)); err != nil {
				return err
			}
			defer s.reading.Release(int64(size))
			part, err := s.bucket.get(ctx, id.key(g), start, size)
			if err != nil && !errors.Is(err, errNoObject) {
				return err
			}
			visiting.Lock()
			defer visiting.Unlock()
			for _, l := range within {
				visit(l, l.cut(part, start))
			}
			return nil
		})
	}
	return readers.Wait()
}

// GetBlock implements store.Store.
func (s *Store) GetBlock(ctx context.Context, g store.Generation, name blocks.Name) (data []byte, err error) {
	for tried := (segmentID{}); data == nil && err == nil; { // Compact may move it meanwhile
		var found []location
		switch found, err = s.locate(ctx, `key = $1`, blockKey(g, name)); {
		case err != nil:
		case len(found) == 0:
			err = blocks.ErrNotFound
		case found[0].segment == tried:
			err = fmt.Errorf("%w, or its object %s is gone", blocks.ErrCorrupt, s.bucket.prefix+tried.key(g))
		default:
			tried = found[0].segment
			err = s.read(ctx, g, found, func(_ location, read []byte) { data = read })
		}
	}
	return data, err
}

// ListBlocks implements store.Store.
func (s *Store) ListBlocks(ctx context.Context, g store.Generation, after blocks.Name, limit int) (page []blocks.Listing, err error) {
	found, err := s.locate(ctx, `key > $1 AND key < $2 ORDER BY key LIMIT $3`, blockKey(g, after), endOf(g), limit)
	for _, l := range found {
		page = append(page, l.Listing)
	}
	return page, err
}

// PutBlocks implements store.Store.
func (s *Store) PutBlocks(ctx context.Context, g store.Generation, batch []blocks.Block) error {
	if len(batch) == 0 {
		return nil
	}
	keys, size := make([][]byte, len(batch)), len(segmentHeader)
	for n := range batch {
		keys[n], size = blockKey(g, batch[n].Name), size+recordHeader+len(batch[n].Data)
	}
	if half := len(batch) / 2; size > maxSegment && half > 0 {
		return errors.Join(s.PutBlocks(ctx, g, batch[:half]), s.PutBlocks(ctx, g, batch[half:]))
	}
	var found []location
	var now time.Time
	lookup := &pgx.Batch{}
	lookup.Queue(selectLocations+`key = ANY($1)`, keys).Query(func(rows pgx.Rows) (err error) {
		found, err = pgx.CollectRows(rows, scanLocation)
		return err
	})
	queueClock(lookup, &now)
	queueBarrier(lookup)
	if err := s.commit(ctx, lookup); err != nil {
		return err
	}
	sound, places := map[blocks.Name]bool{}, map[blocks.Name]segmentID{}
	if err := s.read(ctx, g, found, func(l location, data []byte) { sound[l.Name], places[l.Name] = data != nil, l.segment }); err != nil {
		return err
	}
	d := &draft{generation: g, data: make([]byte, 0, size)}
	for _, b := range batch {
		if !sound[b.Name] {
			sound[b.Name] = true
			d.add(b, places[b.Name])
		}
	}
	return s.addSegment(ctx, newSegmentID(now), d, replaceBlocks, insertBlocks)
}

// Usage implements store.Store.
func (s *Store) Usage(ctx context.Context, g store.Generation) (size int64, err error) {
	err = s.pool.QueryRow(ctx, `SELECT coalesce(max(bytes), 0) FROM faustfs_shelves WHERE generation = $1`, g[:]).Scan(&size)
	return size, err
}
