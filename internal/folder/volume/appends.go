package volume

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

const (
	// maxCompared bounds the bytes that are read to recognise an append. One rewrites
	// at most maxTail, so this leaves room for programs that save a small file whole.
	maxCompared = 4 * blockSize
	// maxComparings bounds how often a merge is put off for files that were opened meanwhile.
	maxComparings = 8
)

// appends finds the open files to which a merge only appends. That takes their
// bytes, which may take the network, so it is worked out between attempts at the
// merge's last step. The Volume's advancing lock guards it.
type appends struct {
	verdicts map[contentPair]bool
	rounds   int
	failed   bool // a merge has failed for want of a block to compare
}

// A contentPair is the payloads of a content and of its successor.
type contentPair struct{ before, after string }

// uncompared is the error of an attempt that needs verdicts.
type uncompared []contentPair

func (uncompared) Error() string { return "the versions of an open file have yet to be compared" }

// among returns the files whose nodes have got appends and no other new content.
func (a *appends) among(now map[*file]*node) (appended []*file, err error) {
	var open uncompared
	for f, n := range now {
		known := bytes.Equal(n.content.payload, f.base.payload) || f.behind != nil && bytes.Equal(n.content.payload, f.behind.content.payload)
		if known || f.dirty || !n.exists() {
			continue
		}
		pair := contentPair{string(f.base.payload), string(n.content.payload)}
		if verdict, ok := a.verdicts[pair]; !ok {
			open = append(open, pair)
		} else if verdict {
			appended = append(appended, f)
		}
	}
	if len(open) > 0 && a.rounds < maxComparings {
		return nil, open
	}
	*a = appends{}
	return appended, nil
}

// compare finds verdicts. Damaged content is no append. Nor is content that does not
// come at the second attempt, as one open file must not hold up the whole folder.
func (a *appends) compare(ctx context.Context, pairs uncompared, open func(content) *draft) error {
	if a.verdicts == nil {
		a.verdicts = map[contentPair]bool{}
	}
	for _, pair := range pairs {
		before, decoding := decodeContent([]byte(pair.before))
		after, err := decodeContent([]byte(pair.after))
		verdict := false
		if err = errors.Join(decoding, err); err == nil {
			verdict, err = open(after).startsWith(ctx, open(before))
		}
		switch {
		case err == nil, fault.Is(err, fault.Damaged):
		case ctx.Err() != nil:
			return err
		case !a.failed:
			a.failed = true
			return err
		}
		a.verdicts[pair] = verdict
	}
	a.rounds++
	return nil
}

// startsWith reports whether d has all bytes of an earlier draft. Neither has been
// written to. It says no if they differ in more than maxCompared bytes of extents.
func (d *draft) startsWith(ctx context.Context, earlier *draft) (bool, error) {
	if d.size < earlier.size {
		return false, nil
	}
	doubtful, few, err := d.unshared(ctx, earlier)
	if err != nil || !few {
		return false, err
	}
	for _, e := range doubtful {
		ours, theirs := make([]byte, e.end-e.start), make([]byte, e.end-e.start)
		if _, err := d.read(ctx, e.start, ours); err != nil {
			return false, err
		}
		if _, err := earlier.read(ctx, e.start, theirs); err != nil || !bytes.Equal(ours, theirs) {
			return false, err
		}
	}
	return true, nil
}

var errEnough = errors.New("no further extent matters")

// unshared returns the ranges of earlier in which the two may differ, if those are few.
func (d *draft) unshared(ctx context.Context, earlier *draft) (doubtful []extent, few bool, err error) {
	const maxRanges = 256
	budget := int64(2 * maxCompared) // each side's extents count
	add := func(e extent) error {
		if e = e.within(0, earlier.size); e.start >= e.end {
			return errEnough
		}
		if doubtful, budget = append(doubtful, e), budget-(e.end-e.start); budget < 0 || len(doubtful) > maxRanges {
			return errEnough
		}
		return nil
	}
	for _, inline := range slices.Concat(d.pieces, earlier.pieces) {
		_ = add(inline)
	}
	err = d.differingExtents(ctx, earlier, maxRanges+maxListed+1, add)
	if errors.Is(err, errEnough) {
		err = nil
	}
	return doubtful, budget >= 0 && len(doubtful) <= maxRanges, err
}

// differingExtents visits the extents that only one of the two has, those within
// earlier first. Unless both have an index, it looks at the first limit of each.
func (d *draft) differingExtents(ctx context.Context, earlier *draft, limit int, visit func(extent) error) error {
	if a, b := earlier.extents.Root(), d.extents.Root(); !a.Empty() && !b.Empty() {
		return d.forest.Fetching(ctx).Diff(a, b, nil, func(key, inA, inB []byte) error {
			for _, value := range [...][]byte{inA, inB} {
				if value == nil {
					continue
				}
				e, err := decodeExtent(tree.Entry{Key: key, Value: value})
				if err == nil {
					err = visit(e)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	var sides [2][]extent
	for n, side := range [...]*draft{earlier, d} {
		found, err := side.overlapping(ctx, 0, earlier.size, limit)
		if sides[n] = found; err != nil {
			return err
		}
	}
	for n, side := range sides {
		for _, e := range side {
			if slices.Contains(sides[1-n], e) {
				continue
			}
			if err := visit(e); err != nil {
				return err
			}
		}
	}
	return nil
}
