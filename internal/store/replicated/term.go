package replicated

import (
	"context"
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/internal/store"
	"github.com/faustfs/faustfs/internal/store/node"
	"github.com/faustfs/faustfs/replicas"
)

// heartbeat is how often a leader renews its claim.
const heartbeat = node.Lease / 8

// A term is one epoch as leader. All that it caches is true while it lasts, as
// nobody else writes. It ends with the first write whose outcome is unknown: the
// next term settles that by taking over, as it would after a crash.
type term struct {
	*replicas.Leader
	ctx     context.Context
	end     context.CancelCauseFunc
	done    chan struct{} // closed once the nodes have been told of the end
	volumes *catalog
}

// lead takes over, whoever leads now.
func (c *cluster) lead(ctx context.Context, as node.Claim) (t *term, err error) {
	if err := c.establish(ctx); err != nil {
		return nil, err
	}
	t = &term{done: make(chan struct{})}
	t.ctx, t.end = context.WithCancelCause(c.ctx)
	members := c.members()
	claim := func(claim node.Claim) {
		c.claim.Store(uint32(claim))
		c.tell(members, node.Control{}).Close()
	}
	claim(as) // before the fence, so that the leader that it deposes stands by
	config, network := c.registers(t.ctx)
	if t.Leader, err = replicas.Lead(ctx, config, network); err == nil {
		t.volumes, err = loadCatalog(ctx, t.ctx, t)
	}
	if err != nil {
		t.end(err)
		claim(node.NoClaim)
		return nil, err
	}
	go func() {
		defer close(t.done)
		defer claim(node.NoClaim)
		for pause(t.ctx, heartbeat); t.settle(t.Confirm) == nil; pause(t.ctx, heartbeat) {
			claim(as)
		}
	}()
	return t, nil
}

// resign ends the term, if it has not ended.
func (t *term) resign() {
	t.end(store.ErrStandby)
	<-t.done
}

// settle runs a step that no caller can cut short, and ends the term if it fails.
func (t *term) settle(step func(context.Context) error) error {
	if t.ctx.Err() == nil {
		err := step(t.ctx)
		if err == nil {
			return nil
		}
		t.end(t.explain(err))
	}
	return context.Cause(t.ctx)
}

// explain returns err as the store's contract has it.
func (t *term) explain(err error) error {
	if errors.Is(err, replicas.ErrDeposed) && !errors.Is(err, store.ErrStandby) {
		err = fmt.Errorf("%w: %w", store.ErrStandby, err)
		t.end(err)
	}
	return err
}
