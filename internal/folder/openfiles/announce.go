package openfiles

import (
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// announce tells the Watcher of edits that it did not ask for, and returns their conflicts. The table is locked.
func (t *Table) announce(edits []tree.Entry) []records.Link {
	for _, e := range edits {
		c := records.ChangeAt(e.Key)
		t.inodes.Announce(c, t.files[c.Node] != nil)
	}
	return records.ConflictsIn(edits)
}

// announceSince announces the step's edits but for a number of first ones.
func (s *Step) announceSince(edits int) {
	if s.conflicts = s.table.announce(s.Tx.Edits[edits:]); len(s.Tx.Edits) > edits {
		s.Inodes.Watcher.Shifted(inodes.Shift{Before: s.Tx.Before(edits), After: s.Tx.Map.Clone()})
	}
}

// Watched is the tree.Filter for nodes that have been looked up. It keeps a
// merge from loading the parts of a large tree that nobody has seen.
func (t *Table) Watched(from, to []byte) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.inodes.KnowsAny(records.ChangeAt(from).Node, records.ChangeAt(to).Node)
}

// AnnounceMoves tells the Watcher what Advance has changed in the base. After an error, call it again.
func (t *Table) AnnounceMoves(ctx context.Context) error {
	for forest := t.cfg.Contents.Forest; len(t.inodes.Unannounced) > 0; {
		var conflicts []records.Link
		m := t.inodes.Unannounced[0]
		err := forest.Fetching(ctx).Diff(m.From, m.To, t.Watched, func(key, before, after []byte) error {
			if !records.OnlyDotsDiffer(key, before, after) {
				t.mu.Lock()
				defer t.mu.Unlock()
				conflicts = append(conflicts, t.announce([]tree.Entry{{Key: key, Value: after}})...)
			}
			return nil
		})
		if fault.Is(err, fault.Damaged) {
			t.outdateAll(records.ViewOf(forest.Local(), m.From), t.cfg.Records.Present(ctx))
		} else if err != nil {
			return err
		}
		t.Locked(func(s *Step) {
			s.Inodes.Unannounced = slices.Delete(s.Inodes.Unannounced, 0, 1)
			s.Inodes.Watcher.Shifted(m.Shift)
		})
		t.report(ctx, conflicts)
	}
	return nil
}

// AnnounceAll tells the Watcher that anything may have changed, for when a state cannot
// be compared with the present. It names the entries that either of them can list.
func (t *Table) AnnounceAll(ctx context.Context, before records.View) {
	after := t.cfg.Records.Present(ctx)
	t.outdateAll(before, after)
	t.Locked(func(s *Step) { s.Inodes.Watcher.Shifted(inodes.Shift{Before: before.Map.Clone(), After: after.Map}) })
}

func (t *Table) outdateAll(states ...records.View) {
	t.mu.Lock()
	known := t.inodes.All()
	t.mu.Unlock()
	for _, in := range known {
		changes := []records.Change{{Node: in.ID, Part: records.ContentPart}}
		for _, state := range states {
			_ = state.Children(in.ID, 0, func(name string, _ records.Occupant) bool {
				changes = append(changes, records.Change{Node: in.ID, Part: records.EntryPart, Name: name})
				return true
			})
		}
		t.mu.Lock()
		for _, c := range changes {
			t.inodes.Announce(c, t.files[in.ID] != nil)
		}
		t.mu.Unlock()
	}
}
