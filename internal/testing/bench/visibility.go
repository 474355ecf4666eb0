package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	tries = 21
	// never is how long a change may take to show.
	never = 5 * time.Second
)

func (b *bench) visibility(ctx context.Context, delay time.Duration) (*table, error) {
	chosen, err := b.chooseSystems()
	if err != nil {
		return nil, err
	}
	n := b.scaled(tries)
	t := newTable(fmt.Sprintf("A small file is written through one client, just after the other has looked for it: %d tries. "+
		`"strict" is faustfs with --strict, and "never" is not within %v.`, n, never))
	repeat(ctx, b, t, delay, chosen, func(ctx context.Context, s *site, sys system, record recorder) error {
		p, err := startIn(ctx, s, sys, "new", "changed")
		if err != nil {
			return err
		}
		if err := steps(func() error { return put(p.inA("changed/file"), []byte("first")) }, p.settle); err != nil {
			return err
		}
		if _, err := p.inB(ctx, "changed/file"); err != nil {
			return err
		}
		return errors.Join(
			p.recordLags(ctx, record, "new file", n, func(try int) string { return fmt.Sprint("new/", try) }),
			p.recordLags(ctx, record, "changed file", n, func(int) string { return "changed/file" }))
	})
	return t, nil
}

func (p pair) recordLags(ctx context.Context, record recorder, what string, n int, name func(try int) string) error {
	var writes, lags []float64
	for try := 0; try < n; try++ {
		write, lag, err := p.lag(ctx, name(try), random(200+try), never) // each version is longer than the last
		if errors.Is(err, errUnseen) {
			writes, lags = append(writes, inMilliseconds(write)), []float64{math.Inf(1)}
			break
		} else if err != nil {
			return err
		}
		writes, lags = append(writes, inMilliseconds(write)), append(lags, inMilliseconds(lag))
	}
	record(what+": open to close", milliseconds, median(writes))
	record(what+": close to read", milliseconds, median(lags))
	record(what+": close to read, slowest", milliseconds, slices.Max(lags))
	return nil
}

var errUnseen = errors.New("the other client does not see the change")

// lag returns how long a write through a takes, and how much longer until b reads it.
func (p pair) lag(ctx context.Context, name string, data []byte, limit time.Duration) (write, lag time.Duration, err error) {
	there := filepath.Join(p.b, name)
	_, _ = os.ReadFile(there) // b's caches now hold the old state, or the file's absence
	if write, err = timed(func() error { return put(p.inA(name), data) }); err != nil {
		return 0, 0, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errUnseen)
	defer cancel()
	lag, err = timed(func() error { return poll(ctx, func() bool { return expect(there, data) == nil }) })
	return write, lag, err
}
