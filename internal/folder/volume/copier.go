package volume

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// copyStep is how much content a copier has in memory.
const copyStep = 4 * blockSize

// A copier finds the blocks for the content of a node that is being restored.
type copier struct {
	volume *Volume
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

// adapt returns an item with the same bytes, in blocks that the volume may use.
// Where now has those bytes, as after an earlier copy, its blocks are taken.
func (c *copier) adapt(ctx context.Context, item, now Item) (_ Item, err error) {
	item.records = slices.Clone(item.records)
	untouched := bytes.Equal(item.payload(tagTimes), now.payload(tagTimes)) // or else comparing is a waste
	for n, r := range item.records {
		_, t, suffix := splitKey(r.key)
		present := now.payload(t, suffix...)
		switch {
		case t != tagContent && t != tagXattr, bytes.Equal(r.payload, present):
		case (untouched || t == tagXattr) && c.sameBytes(ctx, r.payload, present):
			item.records[n].payload = present
		case c.awaitRoom != nil:
			if item.records[n].payload, err = c.copy(ctx, r.payload); err != nil {
				return item, err
			}
		}
	}
	return item, nil
}

// sameBytes is false as well if either cannot be read.
func (c *copier) sameBytes(ctx context.Context, first, second []byte) bool {
	a, errA := decodeContent(first)
	b, errB := decodeContent(second)
	if errA != nil || errB != nil || a.size != b.size {
		return false
	}
	drafts, size := [2]*draft{c.volume.newDraft(a), c.volume.newDraft(b)}, min(a.size, copyStep)
	data := [2][]byte{make([]byte, size), make([]byte, size)}
	for at := int64(0); at < a.size; {
		next := a.size
		for n, d := range drafts {
			d.prefetch(ctx, at, at+2*copyStep)
			_, reading := d.read(ctx, at, data[n])
			start, _, seeking := dataRun(ctx, d, at+size)
			if next = min(next, start); reading != nil || seeking != nil || ctx.Err() != nil {
				return false
			}
		}
		if at = next; !bytes.Equal(data[0], data[1]) {
			return false
		}
	}
	return true
}

// dataRun returns the next range without holes, of at most copyStep. At the end it is empty.
func dataRun(ctx context.Context, d *draft, from int64) (start, end int64, err error) {
	found, err := d.overlapping(ctx, from, d.size, 64)
	if err != nil || len(found) == 0 || from >= d.size {
		return d.size, d.size, err
	}
	start = max(from, found[0].start)
	end = start
	for _, e := range found {
		if e.start <= end {
			end = e.end
		}
	}
	return start, min(end, start+copyStep, d.size), nil
}

// copy returns content with the same bytes and holes, in new blocks.
func (c *copier) copy(ctx context.Context, payload []byte) ([]byte, error) {
	old, err := decodeContent(payload)
	if err != nil || payload[0] == formInline {
		return payload, err
	}
	from, to := c.volume.newDraft(old), c.volume.newDraft(content{size: old.size})
	buffer, held := make([]byte, min(old.size, copyStep)), len(c.holds)
	c.holds = append(c.holds, func() {})
	for at := int64(0); ; {
		start, end, err := dataRun(ctx, from, at)
		if err == nil {
			from.prefetch(ctx, start, end+copyStep)
			_, err = from.read(ctx, start, buffer[:end-start])
		}
		if err == nil {
			err = cmp.Or(ctx.Err(), c.awaitRoom(ctx))
		}
		if err != nil {
			return nil, err
		}
		copied, release, err := c.extend(ctx, to, start, buffer[:end-start])
		if err != nil {
			return nil, err
		}
		c.holds[held]()
		if c.holds[held], at = release, end; at == old.size {
			return copied, nil
		}
	}
}

// extend writes to a draft, and holds its content so far. No fold comes in between,
// as that would settle the new blocks before anything reaches them.
func (c *copier) extend(ctx context.Context, d *draft, offset int64, data []byte) (payload []byte, release func(), err error) {
	v := c.volume
	v.advancing.Lock()
	defer v.advancing.Unlock()
	if _, err := d.write(ctx, offset, data); err != nil {
		return nil, nil, err
	}
	sofar, err := d.finish(ctx)
	if err != nil {
		return nil, nil, err
	}
	payload = sofar.encode()
	root, err := v.forest.Local().Apply(tree.Ref{}, []tree.Entry{{Key: rootID.key(tagContent), Value: written(value{payload: payload}).encode()}})
	if err != nil {
		return nil, nil, err
	}
	return payload, v.Hold(root), nil
}
