package past

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// choose returns the heads to restore from. The time that History gives for a version means
// that very version, even where one that was published before would take its name in a merge.
func (r Reader) choose(ctx context.Context, want Restoration, q history.Query) (history.Moment, error) {
	view := r.Heads()
	past, err := r.Lines(ctx, view)
	if err != nil {
		return history.Moment{}, err
	}
	for _, name := range want.Without {
		if !slices.Contains(view.Names, name) {
			return history.Moment{}, fault.New(fault.Usage, "the volume has never had a member %q; `faustfs members --all` lists them", name)
		}
	}
	past = slices.DeleteFunc(past, func(l history.Line) bool { return slices.Contains(want.Without, l.Name) })
	v, err := r.Chains.VersionAt(ctx, past, want.Path, want.At, r.unswept(ctx))
	if err != nil {
		return history.Moment{}, err
	}
	if v != nil && (v.Deleted || v.Item.Kind != records.Directory) {
		return history.Moment{Sources: []history.Source{v.Source}}, nil
	}
	q.OrEarlier = v == nil && !want.Delete // deleting by an earlier state would take what was there then
	then, err := r.Chains.At(ctx, past, q)
	// A folder also holds what the others had published in it, where that can be had.
	if v != nil && (err == nil && !r.hasFolder(ctx, then, want.Path) || errors.Is(err, history.ErrNotKept) && !want.Delete) {
		return history.Moment{Sources: []history.Source{v.Source}}, nil
	}
	if n := slices.IndexFunc(then.Lacking, func(l *history.Line) bool { return l.Member.Active() && len(l.Entries) > 0 }); err == nil && n >= 0 && want.Delete {
		err = fault.New(fault.Damaged, "what %[1]s had published by %[2]s cannot be read, so --delete might remove files that were there then; "+
			"choose another time, leave out --delete, or accept that with --without %[1]s", then.Lacking[n].Name, history.Stamp(want.At))
	}
	return then, err
}

func (r Reader) hasFolder(ctx context.Context, then history.Moment, path string) bool {
	state, err := r.stateOf(ctx, then.Sources, r.Chains.Source)
	if err != nil {
		return true // the restore meets it again
	}
	item, err := state.Find(path)
	return !errors.Is(err, syscall.ENOENT) && (err != nil || item.Kind == records.Directory)
}
