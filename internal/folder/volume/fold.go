package volume

import (
	"bytes"
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Folded is what a head says of the volume.
type Folded struct {
	Snapshot Snapshot
	Holds    Holds
	// Summary has this device's changes since the last Fold.
	Summary Summary
}

// Fold closes the open batch, and returns the snapshot that now holds it. The
// snapshot is durable, so its dots can never be given out again, and it may be
// published.
func (v *Volume) Fold(ctx context.Context) (Folded, error) {
	folded, err := v.FoldUnsaved(ctx)
	if err != nil {
		return folded, err
	}
	return folded, v.Save()
}

// FoldUnsaved is Fold for a caller that calls Save itself, before it lets the snapshot out.
func (v *Volume) FoldUnsaved(ctx context.Context) (Folded, error) {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	folded, err := v.fold(ctx)
	if err == nil {
		folded.Summary, v.summary = v.summary, Summary{}
	}
	return folded, err
}

// maxOpenRecords is how large the open batch may grow before Compact folds it.
const maxOpenRecords = 20_000

// Compact folds the open batch if it has grown large, which bounds its memory
// while nothing is being published.
func (v *Volume) Compact(ctx context.Context) error {
	if v.Backlog().Records < maxOpenRecords {
		return nil
	}
	v.advancing.Lock()
	defer v.advancing.Unlock()
	if _, err := v.fold(ctx); err != nil {
		return err
	}
	return v.Save()
}

func (v *Volume) fold(ctx context.Context) (Folded, error) {
	v.mu.Lock()
	edits, withheld := v.foldable()
	base, holds := v.base, v.holds(v.cfg.Written(), withheld)
	v.mu.Unlock()
	if len(edits) == 0 {
		return Folded{Snapshot: base, Holds: holds}, nil
	}

	d := dot{v.cfg.Actor, base.Clock[v.cfg.Actor] + 1}
	root, err := applyBatch(v.forest.Fetching(ctx), base.Root, edits, d)
	if err != nil {
		return Folded{}, err
	}
	if root.Logical != base.Root.Logical {
		v.summary = v.summary.Add(v.summarize(base.Root, root, edits))
		base = Snapshot{Root: root, Clock: base.Clock.join(Clock{d.actor: d.batch})}
	}

	v.mu.Lock()
	rest := tree.NewMap(base.Root)
	for _, e := range without(v.state.Edits(), edits) {
		rest.Set(e.Key, e.Value)
	}
	v.setBase(base, rest)
	v.mu.Unlock()
	return Folded{Snapshot: base, Holds: holds}, nil
}

// foldable returns the open batch without the files that are being written for
// the first time. Others see those once they have their content.
func (v *Volume) foldable() (edits, withheld []tree.Entry) {
	unborn := map[nodeID]bool{}
	for id, f := range v.files {
		if f.unborn {
			unborn[id] = true
		}
	}
	edits = v.state.Edits()
	if len(unborn) == 0 {
		return edits, nil
	}
	for n, e := range edits {
		id, t, suffix := splitKey(e.Key)
		if t == tagConflict {
			id = linkOfConflict(suffix).node
		} else if t == tagEntry && e.Value != nil {
			id, _, _ = splitKey(e.Value) // an occupant starts with its node's id
		}
		if unborn[id] {
			withheld = append(withheld, e)
			edits[n].Value = nil // the name may have been another node's
		}
	}
	return edits, withheld
}

// without returns the edits of a that are not among b. Both are sorted.
func without(a, b []tree.Entry) []tree.Entry {
	return slices.DeleteFunc(slices.Clone(a), func(e tree.Entry) bool {
		for len(b) > 0 && bytes.Compare(b[0].Key, e.Key) < 0 {
			b = b[1:]
		}
		return len(b) > 0 && bytes.Equal(b[0].Key, e.Key) && bytes.Equal(b[0].Value, e.Value)
	})
}

// Backlog is what has not yet been folded.
type Backlog struct {
	Base    Snapshot
	Records int   // in the open batch
	Bytes   int64 // written to open files and not yet in a block
	Writing int   // files with changes that are not yet sealed
}

// Backlog returns the base, and how much lies on top of it.
func (v *Volume) Backlog() Backlog {
	v.mu.Lock()
	defer v.mu.Unlock()
	b := Backlog{Base: v.base, Records: v.state.Edited()}
	for _, f := range v.files {
		if f.unsealed() {
			b.Writing++
			b.Bytes += f.buffered
		}
	}
	return b
}
