package transfer

import (
	"context"

	"github.com/faustfs/faustfs/internal/wire"
)

// A pipeline has several uploads on their way over one connection. The first to fail
// ends its context, and the connection.
type pipeline struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	client  *wire.Client
	queue   chan sentUpload
	drained chan struct{}
	spare   func() bool
}

type sentUpload struct {
	stored func()
	wait   func(context.Context) ([]byte, error)
}

func newPipeline(ctx context.Context, c *wire.Client) *pipeline {
	p := &pipeline{client: c, queue: make(chan sentUpload, uploadWindow), drained: make(chan struct{})}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	p.spare = context.AfterFunc(p.ctx, c.Close)
	go func() {
		defer close(p.drained)
		for one := range p.queue {
			if _, err := one.wait(p.ctx); err != nil {
				p.fail(err)
			} else if p.ctx.Err() == nil {
				one.stored()
			}
		}
	}()
	return p
}

// start calls stored in order, for as long as all earlier uploads have arrived.
func (p *pipeline) start(u wire.Upload, stored func()) {
	one := sentUpload{stored, func(context.Context) ([]byte, error) { return nil, nil }}
	if len(u.Blocks) > 0 {
		one.wait = p.client.Start(wire.TypePut, u.Encode()...)
	}
	p.queue <- one
}

// finish waits for all uploads, and returns the first failure.
func (p *pipeline) finish() error {
	close(p.queue)
	<-p.drained
	p.spare()
	defer p.fail(nil)
	return context.Cause(p.ctx)
}
