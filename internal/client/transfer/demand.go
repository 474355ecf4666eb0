package transfer

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/wait"
)

// A Demand slows background work down to a tenth while someone waits for the server.
type Demand struct {
	last atomic.Int64 // when someone last did, in Unix nanoseconds
}

type background struct{}

// Background marks the context of fetching that nobody waits for.
func Background(ctx context.Context) context.Context {
	return context.WithValue(ctx, background{}, true)
}

func inBackground(ctx context.Context) bool { return ctx.Value(background{}) != nil }

// Note says that some work waits for the server.
func (d *Demand) Note(ctx context.Context) {
	if !inBackground(ctx) {
		d.last.Store(time.Now().UnixNano())
	}
}

// EverydayNodes is more than the tree of a folder of everyday size has.
const EverydayNodes = 2048

// Pacer returns the function for background work to call between its steps. The first
// steps are free, so that a folder of everyday size is soon there.
func (d *Demand) Pacer(ctx context.Context) func() {
	const turn, lasting = 3 * time.Millisecond, 500 * time.Millisecond
	since, steps := time.Now(), 0
	return func() {
		if steps++; time.Since(since) < turn {
			return
		}
		if steps > EverydayNodes && time.Since(time.Unix(0, d.last.Load())).Abs() < lasting {
			wait.Sleep(ctx, 9*turn)
		}
		since = time.Now()
	}
}
