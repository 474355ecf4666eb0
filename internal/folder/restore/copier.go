package restore

import (
	"cmp"
	"context"
	"math"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// copyStep is how much content a copier has in memory.
const copyStep = 4 * content.BlockSize

// A copier finds the blocks for the content of a node that is being restored.
type copier struct {
	target Target
	// awaitRoom is nil if the earlier state's own blocks may be used.
	awaitRoom func(context.Context) error
	holds     []func()
}

// release ends the hold on the copies, once the tree has them.
func (c *copier) release() {
	for _, end := range c.holds {
		end()
	}
}

// adapt returns a content with the bytes of old, in blocks that the target may use.
// Where the present content has those bytes, as after an earlier copy, its blocks are taken.
func (c *copier) adapt(ctx context.Context, old, present []byte, alike bool) ([]byte, error) {
	switch {
	case alike && c.sameBytes(ctx, old, present):
		return present, nil
	case c.awaitRoom != nil:
		return c.copy(ctx, old)
	}
	return old, nil
}

// sameBytes is false as well if either cannot be read.
func (c *copier) sameBytes(ctx context.Context, first, second []byte) bool {
	compared, _ := c.target.Contents.Compare(ctx, first, second, 0, math.MaxInt)
	return compared.Outcome == content.Equal
}

// copy returns content with the same bytes and holes, in new blocks.
func (c *copier) copy(ctx context.Context, payload []byte) (copied []byte, err error) {
	old, err := content.Decode(payload)
	if err != nil || !content.HasBlocks(payload) {
		return payload, err
	}
	from, to := c.target.Contents.Open(old), c.target.Contents.Open(content.Content{Size: old.Size})
	buffer, held := make([]byte, min(old.Size, copyStep)), len(c.holds)
	c.holds = append(c.holds, func() {})
	for at := int64(0); ; {
		start, end, err := from.NextRun(ctx, at, copyStep)
		if err == nil {
			from.Prefetch(ctx, ctx, start, end+copyStep)
			_, err = from.Read(ctx, start, buffer[:end-start])
		}
		if err == nil {
			err = cmp.Or(ctx.Err(), c.awaitRoom(ctx))
		}
		if err != nil {
			return nil, err
		}
		release, err := c.target.Hold(func() (tree.Ref, error) {
			if _, err := to.Write(ctx, start, buffer[:end-start]); err != nil {
				return tree.Ref{}, err
			}
			sofar, err := to.Finish(ctx)
			if err != nil {
				return tree.Ref{}, err
			}
			copied = sofar.Encode()
			return records.StateWith(c.target.Contents.Forest.Local(), copied)
		})
		if err != nil {
			return nil, err
		}
		c.holds[held]()
		if c.holds[held], at = release, end; at == old.Size {
			return copied, nil
		}
	}
}
