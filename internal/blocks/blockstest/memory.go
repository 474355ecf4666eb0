// Package blockstest holds a blocks.Source in memory, for tests of the layers above.
package blockstest

import (
	"bytes"
	"context"
	"sync"
	"sync/atomic"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
)

// A Source is one device's cache over blocks that all devices share.
type Source struct {
	shared *sync.Map
	cached sync.Map

	// Offline makes fetching fail.
	Offline atomic.Bool
	// Fetched and Written count blocks and bytes.
	Fetched, Written atomic.Int64
}

type key struct {
	kind blocks.Kind
	ref  blocks.Ref
}

// New returns the first device of a volume.
func New() *Source { return &Source{shared: &sync.Map{}} }

// Peer returns another device, with nothing cached.
func (s *Source) Peer() *Source { return &Source{shared: s.shared} }

// Put implements blocks.Source.
func (s *Source) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	k := key{kind, blocks.Ref{Name: blocks.NameOf(plain)}}
	s.shared.Store(k, bytes.Clone(plain))
	s.cached.Store(k, true)
	s.Written.Add(int64(len(plain)))
	return k.ref, nil
}

// Cached implements blocks.Source.
func (s *Source) Cached(kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if _, ok := s.cached.Load(key{kind, ref}); !ok {
		return nil, blocks.ErrNotCached
	}
	plain, _ := s.shared.Load(key{kind, ref})
	return plain.([]byte), nil
}

// Get implements blocks.Source.
func (s *Source) Get(_ context.Context, kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	if _, ok := s.cached.Load(key{kind, ref}); !ok {
		if s.Offline.Load() {
			return nil, fault.New(fault.Offline, "offline")
		}
		if _, ok := s.shared.Load(key{kind, ref}); !ok {
			return nil, fault.New(fault.Damaged, "block %s is missing", ref.Name)
		}
		s.Fetched.Add(1)
		s.cached.Store(key{kind, ref}, true)
	}
	return s.Cached(kind, ref)
}

// Read implements blocks.Source.
func (s *Source) Read(ctx context.Context, ref blocks.Ref, offset int64, dst []byte) (int, error) {
	plain, err := s.Get(ctx, blocks.Data, ref)
	return blocks.CopyPart(dst, plain, offset), err
}

// Has implements blocks.Source, for data blocks.
func (s *Source) Has(ref blocks.Ref) bool {
	_, ok := s.cached.Load(key{blocks.Data, ref})
	return ok
}

// Prefetch implements blocks.Source. It does nothing, so that tests meet every miss.
func (*Source) Prefetch(context.Context, []blocks.Want) {}
