package blocks

import (
	"context"
	"errors"
)

// ErrNotCached means that only the server has a block.
var ErrNotCached = errors.New("the block is not on this device")

// A Source holds one volume's blocks, as plaintext. Its methods are safe for
// concurrent use. Callers must not change what they return.
type Source interface {
	// Put seals plain into a new block. It never waits for the network.
	Put(kind Kind, plain []byte) (Ref, error)
	// Cached returns a block without the network, or gives ErrNotCached.
	Cached(kind Kind, ref Ref) ([]byte, error)
	// Get returns a block, from the server if need be.
	Get(ctx context.Context, kind Kind, ref Ref) ([]byte, error)
	// Read is Get for a part of a data block. It fills dst, unless the block ends first.
	Read(ctx context.Context, ref Ref, offset int64, dst []byte) (int, error)
	// Has reports whether a block is on this device, without reading it.
	Has(ref Ref) bool
	// Prefetch says that the blocks will be needed soon, unless ctx ends first. It returns at once.
	Prefetch(ctx context.Context, wants []Want)
}

// A Want is a block to fetch.
type Want struct {
	Kind Kind
	Ref  Ref
	// Size is about what the block holds, so that a slow link is not asked for too much at once.
	Size int64
}

// WantNode returns the Want for a tree node of the usual size.
func WantNode(ref Ref) Want { return Want{Node, ref, 8 << 10} }

// CopyPart is Source.Read for a block that is at hand.
func CopyPart(dst, plain []byte, offset int64) int {
	return copy(dst, plain[min(offset, int64(len(plain))):])
}
