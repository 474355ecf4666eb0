package device

import (
	"context"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/cache"
)

// openedBytes is the memory for opened data blocks: a few readers' windows.
const openedBytes = 32 << 20

// An opened is a data block's plaintext, kept until all of it has been read. From
// then on the kernel has it.
type opened struct {
	buffer, plain []byte
	unread        int
}

func newOpenedCache() *cache.Cache[blocks.Ref, *opened] {
	c := cache.New[blocks.Ref](openedBytes, func(o *opened) int { return cap(o.buffer) + 200 })
	c.Dropped = func(o *opened) { buffers.Put(o.buffer) }
	return c
}

func (o *opened) read(offset int64, dst []byte) int {
	n := blocks.CopyPart(dst, o.plain, offset)
	o.unread -= n
	return n
}

// openData opens a block, reads from it, and keeps the rest.
func (b *blockStore) openData(ref blocks.Ref, sealed []byte, offset int64, dst []byte) (n int, err error) {
	o := &opened{buffer: buffers.Get(len(sealed))}
	if o.plain, err = b.open(blocks.Data, ref, sealed, o.buffer); err == nil {
		o.unread = len(o.plain)
		n = o.read(offset, dst)
	}
	if o.unread > 0 {
		b.opened.Add(ref, o)
	} else {
		buffers.Put(o.buffer)
	}
	return n, err
}

// readLocal is Read without the network.
func (b *blockStore) readLocal(ref blocks.Ref, offset int64, dst []byte) (n int, ok bool) {
	if b.opened.Use(ref, func(o *opened) (keep bool) {
		n = o.read(offset, dst)
		return o.unread > 0
	}) {
		return n, true
	}
	sealed, ok := b.sealed(ref.Name)
	if !ok {
		return 0, false
	}
	defer buffers.Put(sealed)
	n, err := b.openData(ref, sealed, offset, dst)
	return n, err == nil
}

// Read implements blocks.Source.
func (b *blockStore) Read(ctx context.Context, ref blocks.Ref, offset int64, dst []byte) (n int, err error) {
	sealed, err := b.obtain(ctx, true, ref, func() (ok bool) {
		n, ok = b.readLocal(ref, offset, dst)
		return ok
	})
	if sealed == nil {
		return n, err
	}
	return b.openData(ref, sealed, offset, dst)
}

// Has implements blocks.Source.
func (b *blockStore) Has(ref blocks.Ref) bool {
	_, ok := b.opened.Get(ref)
	return ok || b.has(ref.Name)
}
