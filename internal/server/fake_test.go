package server_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/local"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func wantKind(t *testing.T, err error, kind fault.Kind, parts ...string) {
	t.Helper()
	check.Fails(t, err, parts...)
	check.Equal(t, fault.KindOf(err), kind)
}

// A fate is what becomes of a Save.
type fate int

const (
	saved   fate = iota
	lost         // it gives an error, and stores nothing
	unsaid       // it gives an error, though it has stored
	overdue      // it gives an error, and tries to store after the next Load
	allFates
)

var errStore = errors.New("the store is having a bad day")

type state struct {
	parts    store.Parts
	revision store.Revision
}

// A pool is a store for several servers, with its state in memory.
type pool struct {
	store.Store // for blocks
	dir         server.DataDir

	mu        sync.Mutex
	states    map[store.Generation]state
	shown     []store.Parts // all that Save was given, as a lying node may keep it
	late      []func() error
	fate      func() fate
	beforePut func()
	listeners map[*handle]func(store.Generation, []byte)
}

// A handle is one server's.
type handle struct {
	*pool
	listening chan struct{}
}

func newPool(t *testing.T) *pool {
	t.Helper()
	s := check.Must(local.Open(t.TempDir()))(t)
	t.Cleanup(func() { check.OK(t, s.Close()) })
	return &pool{
		Store: s, dir: server.DataDir(t.TempDir()), states: map[store.Generation]state{},
		fate: func() fate { return saved }, beforePut: func() {}, listeners: map[*handle]func(store.Generation, []byte){},
	}
}

func (p *pool) start(t *testing.T) *servertest.Running {
	t.Helper()
	h := &handle{p, make(chan struct{})}
	open := func(context.Context, *crypto.Identity, []byte) (store.Store, []byte, error) { return h, []byte{1}, nil }
	running := servertest.Start(t, p.dir, server.Options{Backend: store.Backend{Kind: "pool", Concurrent: true, Open: open}})
	<-h.listening
	return running
}

func (p *pool) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *pool) Load(_ context.Context, g store.Generation) (store.Parts, store.Revision, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.states[g]
	for _, save := range p.late {
		_ = save()
	}
	p.late = nil
	return maps.Clone(now.parts), now.revision, nil
}

func (p *pool) Revision(_ context.Context, g store.Generation) (store.Revision, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.states[g].revision, nil
}

func (p *pool) Save(_ context.Context, g store.Generation, expected store.Revision, changed store.Parts) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shown = append(p.shown, maps.Clone(changed))
	save := func() error {
		if p.states[g].revision != expected {
			return store.ErrOutdated
		}
		parts := store.Parts{}
		maps.Copy(parts, p.states[g].parts)
		maps.Copy(parts, changed)
		p.states[g] = state{parts, expected + 1}
		return nil
	}
	switch p.fate() {
	case saved:
		return save()
	case unsaid:
		_ = save()
	case overdue:
		p.late = append(p.late, save)
	default:
	}
	return errStore
}

func (p *pool) PutBlocks(ctx context.Context, g store.Generation, batch []blocks.Block) error {
	var before func()
	p.change(func() { before = p.beforePut })
	before()
	return p.Store.PutBlocks(ctx, g, batch)
}

func (h *handle) Announce(g store.Generation, message []byte) {
	var others map[*handle]func(store.Generation, []byte)
	h.change(func() { others = maps.Clone(h.listeners) })
	delete(others, h)
	for _, heard := range others {
		heard(g, slices.Clone(message))
	}
}

func (h *handle) Listen(ctx context.Context, heard func(store.Generation, []byte), _ func()) {
	h.change(func() { h.listeners[h] = heard })
	close(h.listening)
	<-ctx.Done()
}

func (*handle) Close() error { return nil }
