package openfiles

import (
	"bytes"
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Rebase turns the present into the state whose edits go along to a new base, and into the state on that base.
type Rebase func(present records.View) (before, after records.View, err error)

// Advance moves the base on to next, beneath the open batch and the open files. AnnounceMoves
// must follow. Calls of those two and of Replace must not overlap.
func (t *Table) Advance(ctx context.Context, next records.Snapshot, rebase Rebase) error {
	for {
		err := t.Do(ctx, func(s *Step) error { return s.advance(next, rebase) })
		pairs, again := errors.AsType[uncompared](err)
		if again {
			err = t.appends.compare(ctx, pairs, t.cfg.Contents)
		}
		if err != nil || !again {
			return err
		}
	}
}

func (s *Step) advance(next records.Snapshot, rebase Rebase) error {
	t, now := s.table, map[*file]*records.Node{}
	before, after, err := rebase(s.Tx.View)
	for id, f := range t.files {
		if err == nil {
			now[f], err = after.Node(id)
		}
	}
	if err == nil {
		err = t.appends.mark(now)
	}
	if err != nil {
		return err
	}
	shift := inodes.Shift{Before: s.Tx.Map.Clone(), After: after.Map.Clone()}
	s.Inodes.Unannounced = append(s.Inodes.Unannounced, inodes.Move{From: s.Tx.Base().Root, To: next.Root, Shift: shift})
	s.Tx.SetBase(next, after.Map)
	for f, n := range now {
		s.overtake(f, n, before)
	}
	old, kept := before.Map.Edits(), after.Map.Edits()
	t.announce(records.Without(old, kept))
	s.conflicts = t.announce(records.Without(kept, old))
	return nil
}

// Replace puts another base under the open files, and drops the open batch. AnnounceAll must follow.
func (s *Step) Replace(base records.Snapshot) {
	before := s.Tx.View
	s.Inodes.Unannounced = nil
	s.Tx.SetBase(base, tree.NewMap(base.Root))
	for id, f := range s.table.files {
		if n, err := s.Tx.Node(id); err == nil {
			s.overtake(f, n, before)
		}
	}
	s.table.cfg.Records.Changed.Send()
}

// AsMerge runs op, and tells the Watcher and open files of its edits as if a merge had made them.
func (s *Step) AsMerge(op func(*Step) error) (changed bool, err error) {
	before, open := records.View{Map: s.Tx.Map.Clone(), Loader: s.Tx.Loader}, map[*file]*records.Node{}
	err = op(s)
	for _, e := range s.Tx.Edits {
		if f := s.table.files[records.ChangeAt(e.Key).Node]; f != nil && err == nil {
			open[f], err = s.Tx.Node(f.id)
		}
	}
	if err != nil {
		return false, err
	}
	for f, n := range open {
		s.overtake(f, n, before)
	}
	s.announceSince(0)
	return len(s.Tx.Edits) > 0, nil
}

// maxComparings bounds how often a merge is put off for files that were opened meanwhile.
const maxComparings = 8

// appends finds the open files to which a merge only appends. That takes their
// bytes, which may take the network, so it is worked out between attempts at the
// merge's last step.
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

// mark tells the files whose nodes have got appends and no other new content, or fails and tells none.
func (a *appends) mark(now map[*file]*records.Node) error {
	var open uncompared
	var appended []*file
	for f, n := range now {
		known := bytes.Equal(n.Content.Payload, f.base.Payload) || f.behind != nil && bytes.Equal(n.Content.Payload, f.behind.Content.Payload)
		if known || f.dirty || !n.Exists() {
			continue
		}
		pair := contentPair{string(f.base.Payload), string(n.Content.Payload)}
		if verdict, ok := a.verdicts[pair]; !ok {
			open = append(open, pair)
		} else if verdict {
			appended = append(appended, f)
		}
	}
	if len(open) > 0 && a.rounds < maxComparings {
		return open
	}
	for _, f := range appended {
		f.longer = now[f].Content.Payload
	}
	*a = appends{}
	return nil
}

// compare finds verdicts. Damaged content is no append. Nor is content that does not
// come at the second attempt, as one open file must not hold up the whole folder.
func (a *appends) compare(ctx context.Context, pairs uncompared, contents *content.Store) error {
	if a.verdicts == nil {
		a.verdicts = map[contentPair]bool{}
	}
	for _, pair := range pairs {
		verdict, err := contents.IsAppend(ctx, []byte(pair.before), []byte(pair.after))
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
