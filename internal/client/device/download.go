package device

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// A supplier is a connection that blocks come over, and the keys that unwrap them.
type supplier struct {
	*wire.Client
	keys roster.Keys
}

// get returns a block's ciphertext, checked against its name.
func (s supplier) get(ctx context.Context, name blocks.Name) ([]byte, error) {
	data, err := s.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	return unwrap(s.keys, name, data)
}

func unwrap(keys roster.Keys, name blocks.Name, data []byte) (_ []byte, err error) {
	if data, err = blocks.Unwrap(keys, name, data); err != nil {
		return nil, fault.New(fault.Damaged, "the server cannot supply block %s: %w", name, err)
	}
	return data, nil
}

// downloadAll asks for all blocks at once. One that does not come is tried on its own.
func (b *blockStore) downloadAll(batch []*fetch) {
	alone := func(f *fetch) {
		sealed, err := b.download(f.ref.Name)
		b.finish(f, sealed, err)
	}
	if len(batch) == 1 {
		alone(batch[0])
		return
	}
	s, _ := b.device.link.current()
	if s == nil || b.borrowed.Load() != nil {
		for _, f := range batch {
			b.fetchers.Go(func() { alone(f) })
		}
		return
	}
	names := make([]blocks.Name, len(batch))
	for n, f := range batch {
		names[n] = f.ref.Name
	}
	s.GetAll(s.ctx, names, func(n int, data []byte, err error) {
		if err == nil {
			data, err = unwrap(b.device.keys(), names[n], data)
		}
		if err == nil {
			b.finish(batch[n], data, nil)
		} else {
			b.fetchers.Go(func() { alone(batch[n]) })
		}
	})
}

// download waits for a session if need be, and tries again on the next.
func (b *blockStore) download(name blocks.Name) ([]byte, error) {
	d := b.device
	if borrowed := b.borrowed.Load(); borrowed != nil {
		return borrowed.get(d.ctx, name)
	}
	for retried := false; ; retried = true {
		s, err := d.link.await(d.ctx, fetchGrace)
		if err != nil {
			return nil, fault.New(fault.Offline, "block %s is not on this device: %w", name, err)
		}
		sealed, err := supplier{s.Client, d.keys()}.get(s.ctx, name)
		newEpoch := errors.Is(err, blocks.ErrUnknownEpoch) && s.hello.Hints && d.fetchRoster(s.ctx, s.Client) == nil
		if err == nil || retried || !newEpoch && !s.over() {
			return sealed, err
		}
	}
}
