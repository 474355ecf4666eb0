package volume

import (
	"context"

	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Folded is what a head says of the volume.
type Folded struct {
	Snapshot records.Snapshot
	Holds    records.Holds
	// Held are the contents that have been overtaken. They are needed as those of Holds are.
	Held [][]byte
	// Summary has this device's changes since the last Fold.
	Summary records.Summary
}

// Fold closes the open batch, and returns the snapshot that now holds it. The
// snapshot is durable, so its dots can never be given out again, and it may be
// published.
func (v *Volume) Fold(ctx context.Context) (Folded, error) {
	folded, err := v.FoldUnsaved(ctx, nil)
	if err != nil {
		return folded, err
	}
	return folded, v.Save()
}

// A Delay picks the files that other changes may overtake, given the edits of the open batch.
type Delay func(edits []tree.Entry) []records.ID

// FoldUnsaved is Fold for a caller that calls Save itself, before it lets the snapshot out.
// What delay picks, unless it is nil, stays in the open batch.
func (v *Volume) FoldUnsaved(ctx context.Context, delay Delay) (Folded, error) {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	folded, err := v.fold(ctx, delay)
	if err == nil {
		folded.Summary, v.summary = v.summary, records.Summary{}
	}
	return folded, err
}

// Compact folds the open batch if it has grown large, which bounds its memory
// while nothing is being published.
func (v *Volume) Compact(ctx context.Context) error {
	if _, open := v.records.Base(); open < records.MaxOpenRecords {
		return nil
	}
	v.advancing.Lock()
	defer v.advancing.Unlock()
	if _, err := v.fold(ctx, nil); err != nil {
		return err
	}
	return v.Save()
}

func (v *Volume) fold(ctx context.Context, delay Delay) (f Folded, err error) {
	var edits []tree.Entry
	v.Files.Locked(func(s *openfiles.Step) { // a hold may end as soon as a later step has its blocks
		f.Snapshot = s.Tx.Base()
		edits, f.Holds = s.Foldable(v.heldTrees())
	})
	if len(edits) == 0 {
		return f, nil
	}
	before, split := f.Snapshot.Root, records.Split{Going: edits}
	if delay != nil {
		if slow := delay(edits); len(slow) > 0 {
			if split, err = records.Overtake(records.ViewOf(v.Forest().Fetching(ctx), before), edits, slow); err != nil {
				return Folded{}, err
			}
		}
	}
	if edits, f.Held = split.Going, split.Held; len(edits) == 0 {
		return f, nil
	}
	if f.Snapshot, err = records.Fold(v.Forest().Fetching(ctx), f.Snapshot, edits, v.cfg.Actor); err != nil {
		return Folded{}, err
	}
	if f.Snapshot.Root != before {
		v.summary = v.summary.Add(records.Summarize(v.Forest().Local(), before, f.Snapshot.Root, edits))
	}
	v.Files.Locked(func(s *openfiles.Step) {
		open := s.Tx.Map.Edits()
		if len(split.Kept) > 0 {
			open = tree.NewMap(before, append(split.Kept, open...)...).Edits()
		}
		s.Tx.SetBase(f.Snapshot, tree.NewMap(f.Snapshot.Root, records.Without(open, edits)...))
	})
	return f, nil
}

// Assert makes a batch with no changes. Members who have seen the same batches as this
// one then take its tree, even if a lying member has given them another.
func (v *Volume) Assert() {
	v.advancing.Lock()
	defer v.advancing.Unlock()
	v.Files.Locked(func(s *openfiles.Step) {
		base := s.Tx.Base()
		s.Tx.SetBase(records.Snapshot{Root: base.Root, Clock: base.Clock.Next(v.cfg.Actor)}, s.Tx.Map)
	})
}
