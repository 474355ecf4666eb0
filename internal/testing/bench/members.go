package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

func (b *bench) members(ctx context.Context, delay time.Duration) (*table, error) {
	each := b.scaled(100)
	t := newTable(fmt.Sprintf("All members write at once into one directory, %d small files each, 50 ms apart, and then sync. "+
		"Operations are USTOR's, reads and writes. Bytes are all members' traffic in both directions, with blocks and hints. "+
		"The members and the server share this machine's cores.", each))
	sizes := []count{{2, "members"}, {8, "members"}, {32, "members"}}
	if b.scale < smokeTest {
		sizes = sizes[:1]
	}
	repeat(ctx, b, t, delay, sizes, func(ctx context.Context, s *site, members count, record recorder) error {
		team, err := newTeam(ctx, s, counted)
		for n := 1; n < members.n && err == nil; n++ {
			_, err = team.add(ctx, fmt.Sprint("member", n))
		}
		if err != nil {
			return err
		}
		return steps(
			func() error { return os.Mkdir(team.founder().path("all"), 0o700) },
			func() error { return team.sync(ctx) },
			func() error { return team.recordWriting(ctx, each, record) },
			func() error { return team.recordConvergence(ctx, each, record) },
			func() error { return team.recordReading(ctx, record) })
	})
	return t, nil
}

// Below the scale smokeTest, only the smallest team runs.
const smokeTest = 0.01

// A tally is what a team did during some work.
type tally struct{ seconds, operations, bytes float64 }

// tally's time includes one reading of the members' counters, as the operations go on meanwhile.
func (t *team) tally(ctx context.Context, work func() error) (tally, error) {
	start, traffic := time.Now(), t.relay.traffic()
	before, err := t.operations(ctx)
	if err != nil {
		return tally{}, err
	}
	if err := work(); err != nil {
		return tally{}, err
	}
	took := time.Since(start)
	after, err := t.operations(ctx)
	return tally{took.Seconds(), float64(after - before), float64(t.relay.traffic() - traffic)}, err
}

func written(member, n int) file {
	name := fmt.Sprintf("all/%d-%d", member, n)
	return file{name, []byte(name)}
}

func (t *team) recordWriting(ctx context.Context, each int, record recorder) error {
	times := make([]float64, len(t.members)*each)
	did, err := t.tally(ctx, func() error {
		return t.atOnce(func(index int, m *member) error {
			for n := range each {
				f := written(index, n)
				took, err := timed(func() error { return put(m.path(f.name), f.data) })
				if err != nil {
					return err
				}
				times[index*each+n] = inMilliseconds(took)
				time.Sleep(50 * time.Millisecond)
			}
			return m.sync(ctx)
		})
	})
	if err != nil {
		return err
	}
	record("files published", perSecond, float64(len(times))/did.seconds)
	record("operations", perSecond, did.operations/did.seconds)
	record("traffic for each operation", plainBytes, did.bytes/did.operations)
	record("writing a file", milliseconds, median(times))
	record("writing a file, slowest", milliseconds, slices.Max(times))
	return nil
}

func (t *team) atOnce(work func(index int, m *member) error) error {
	var all errgroup.Group
	for index, m := range t.members {
		all.Go(func() error { return work(index, m) })
	}
	return all.Wait()
}

func (t *team) recordConvergence(ctx context.Context, each int, record recorder) error {
	took, err := timed(func() error { return t.atOnce(func(_ int, m *member) error { return m.sync(ctx) }) })
	if err != nil {
		return err
	}
	var want []string
	for n := range len(t.members) * each {
		want = append(want, written(n/each, n%each).name[len("all/"):])
	}
	for index, m := range t.members {
		got, err := names(m.path("all"))
		if err != nil {
			return err
		}
		last := written((index+1)%len(t.members), each-1)
		if err := steps(func() error { return sameItems("files in "+m.dir, got, want) }, func() error { return expect(m.path(last.name), last.data) }); err != nil {
			return err
		}
	}
	record("from then until all have every file", seconds, took.Seconds())
	return nil
}

// recordReading shows the protocol's own cost, with no blocks to carry.
func (t *team) recordReading(ctx context.Context, record recorder) error {
	sync := func() error { return t.sync(ctx) }
	if err := steps(sync, sync); err != nil {
		return err
	}
	did, err := t.tally(ctx, func() error { return steps(sync, sync, sync) })
	if err == nil {
		record("traffic for a read of all registers", plainBytes, did.bytes/did.operations)
	}
	return err
}
