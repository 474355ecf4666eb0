package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"
)

// A narrowCase is a workload on a link with a limit.
type narrowCase struct {
	name     string
	up, down int64 // in bytes a second
	size     int   // of the large file
	measure  func(context.Context, *team, []byte, recorder) error
}

func (b *bench) narrow(ctx context.Context, delay time.Duration) (*table, error) {
	t := newTable("The delay line has a rate, and one queue without a bound in each direction. A second member shares it.")
	cases := []narrowCase{
		{"1 MiB/s up", mib, 0, 40 * mib, noteBehindLargeFile},
		{"1 Mbit/s down", 0, 125_000, 40 * mib, startOfLargeFile},
		{"128 kbit/s", 16_000, 16_000, mib, thereAndBack},
	}
	for _, c := range cases {
		repeat(ctx, b, t, delay, []string{ours}, func(ctx context.Context, s *site, _ string, record recorder) error {
			team, err := newTeam(ctx, s, counted)
			if err != nil {
				return err
			}
			if _, err := team.add(ctx, "bob"); err != nil {
				return err
			}
			if err := team.sync(ctx); err != nil {
				return err
			}
			team.relay.up.rate.Store(c.up)
			team.relay.down.rate.Store(c.down)
			return c.measure(ctx, team, random(b.scaled(c.size)), func(name string, u unit, value float64) { record(c.name+": "+name, u, value) })
		})
	}
	return t, nil
}

func noteBehindLargeFile(ctx context.Context, t *team, data []byte, record recorder) error {
	alice, bob, note := t.members[0], t.members[1], random(page)
	if err := steps(func() error { return put(alice.path("large"), data) }, func() error { return sleep(ctx, 2*time.Second) }); err != nil {
		return err
	}
	_, lag, err := pair{a: alice.dir, b: bob.dir}.lag(ctx, "note", note, time.Minute)
	record("a note after a large file is seen", seconds, lag.Seconds())
	if err != nil {
		return err
	}
	rest, err := timed(func() error { return t.sync(ctx) })
	record("the large file is there", seconds, (2*time.Second + lag + rest).Seconds())
	return errors.Join(err, expectFrom(bob.path("large"), 0, data))
}

func startOfLargeFile(ctx context.Context, t *team, data []byte, record recorder) error {
	alice, bob, want := t.members[0], t.members[1], data[:min(len(data), mib)]
	if err := steps(func() error { return put(alice.path("large"), data) }, func() error { return t.sync(ctx) }); err != nil {
		return err
	}
	var syncing time.Duration
	synced, before := make(chan error), t.relay.down.Load()
	go func() {
		err := sleep(ctx, 3*time.Second)
		if err == nil {
			syncing, err = timed(func() error { return bob.sync(ctx) })
		}
		synced <- err
	}()
	took, err := timed(func() error {
		got, err := output(ctx, "head", "-c", fmt.Sprint(len(want)), bob.path("large"))
		if err == nil && !bytes.Equal(got, bytes.TrimSuffix(want, []byte("\n"))) {
			return errors.New("head has read other bytes")
		}
		return err
	})
	if err = errors.Join(err, <-synced, sleep(ctx, 3*took)); err != nil {
		return err
	}
	record("head -c 1M", seconds, took.Seconds())
	record("sync meanwhile", seconds, syncing.Seconds())
	record("fetched in the end", kibibytes, float64(t.relay.down.Load()-before)/kib)
	return nil
}

func thereAndBack(ctx context.Context, t *team, data []byte, record recorder) error {
	alice, bob := t.members[0], t.members[1]
	up, err := timed(func() error { return put(alice.path("file"), data) }, func() error { return t.sync(ctx) })
	if err != nil {
		return err
	}
	down, err := timed(func() error { return expectFrom(bob.path("file"), 0, data) })
	record("a file goes up", seconds, up.Seconds())
	record("and is read", seconds, down.Seconds())
	for _, m := range t.members {
		log, failure := m.output(ctx, "log", volume, "--json")
		if err = errors.Join(err, failure); bytes.Contains(log, []byte(`"offline"`)) || bytes.Contains(log, []byte(`"warning"`)) {
			err = errors.Join(err, fmt.Errorf("a member has logged trouble: %s", log))
		}
	}
	return err
}
