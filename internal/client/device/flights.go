package device

import (
	"context"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// uploadOf makes blocks fit for the server: no removed member can open them.
func uploadOf(keys roster.Keys, position blocks.Position, batch []blocks.Block) wire.Upload {
	for n := range batch {
		batch[n] = blocks.Wrap(keys, batch[n])
	}
	return wire.Upload{Epoch: len(keys) - 1, Position: position, Blocks: batch}
}

// flights are uploads on their way over one connection. The first to fail ends
// their context, and the connection.
type flights struct {
	ctx    context.Context
	fail   context.CancelCauseFunc
	client *wire.Client
	queue  chan flight
	landed chan struct{}
	spare  func() bool
}

type flight struct {
	end  blocks.Position
	wait func(context.Context) ([]byte, error)
}

// newFlights calls stored in order, for as long as all earlier uploads have arrived.
func newFlights(ctx context.Context, c *wire.Client, stored func(end blocks.Position)) *flights {
	f := &flights{client: c, queue: make(chan flight, uploadWindow), landed: make(chan struct{})}
	f.ctx, f.fail = context.WithCancelCause(ctx)
	f.spare = context.AfterFunc(f.ctx, c.Close)
	go func() {
		defer close(f.landed)
		for one := range f.queue {
			if _, err := one.wait(f.ctx); err != nil {
				f.fail(err)
			} else if f.ctx.Err() == nil {
				stored(one.end)
			}
		}
	}()
	return f
}

func (f *flights) start(u wire.Upload) {
	one := flight{u.Position, func(context.Context) ([]byte, error) { return nil, nil }}
	if len(u.Blocks) > 0 {
		one.wait = f.client.Start(wire.TypePut, u.Encode()...)
	}
	f.queue <- one
}

// land waits for all uploads, and returns the first failure.
func (f *flights) land() error {
	close(f.queue)
	<-f.landed
	f.spare()
	defer f.fail(nil)
	return context.Cause(f.ctx)
}
