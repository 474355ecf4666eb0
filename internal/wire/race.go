package wire

import (
	"context"
	"time"
)

// A race tries several ways to one end, so that a dead one costs little time. Each starts once
// the one before has failed, or has had its head start. The first to arrive wins.
type race[T any] struct {
	ways int
	// lead is the head start of the first way. The others get the shortLead.
	lead time.Duration
	// try may call alive on a sign of life, which gives it the longLead from then on.
	try func(ctx context.Context, way int, alive func()) (T, error)
	// drop disposes of a result that has come too late.
	drop func(T)
}

const (
	shortLead = 300 * time.Millisecond
	longLead  = 3 * time.Second
)

// run returns the winner's result, or else every way's error. There must be a way.
func (r race[T]) run(ctx context.Context) (won T, failures []error) {
	type outcome struct {
		way   int
		value T
		err   error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes, signs, over := make(chan outcome), make(chan struct{}, 1), make(chan struct{})
	defer close(over)
	alive := func() {
		select {
		case signs <- struct{}{}:
		default:
		}
	}
	next, started := time.NewTimer(r.lead), 0
	defer next.Stop()
	start := func() {
		if started == r.ways {
			return
		} else if started > 0 {
			next.Reset(shortLead)
		}
		go func(way int) {
			value, err := r.try(ctx, way, alive)
			select {
			case outcomes <- outcome{way, value, err}:
			case <-over:
				if err == nil {
					r.drop(value)
				}
			}
		}(started)
		started++
	}
	start()
	failures = make([]error, r.ways)
	for failed := 0; failed < r.ways; {
		select {
		case <-signs:
			next.Reset(longLead)
		case <-next.C:
			start()
		case o := <-outcomes:
			if o.err == nil {
				return o.value, nil
			}
			failures[o.way] = o.err
			failed++
			start()
		}
	}
	return won, failures
}
