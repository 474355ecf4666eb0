package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/progress"
)

// A Restoration asks for a path as it was at a time.
type Restoration struct {
	Path string
	At   time.Time
	// Delete also removes what has been added below it since.
	Delete bool
	// Without names members whose own heads are ignored.
	Without []string
}

// Restored counts the files and folders that a Restoration has looked at.
type Restored struct {
	Changed, Unchanged int
	Unreadable         []string
	// Lacking are the members of whose changes that state may lack some.
	Lacking []string
	// Earlier is set if the state of that time stood in for one that is no longer kept.
	Earlier time.Time
}

// Restore brings a path back, as new writes. What it replaces is published first,
// and so stays in the history.
func (d *Device) Restore(ctx context.Context, r Restoration) (done Restored, err error) {
	merging := d.syncNow(ctx)
	if err := tolerateDamage(merging); err != nil {
		return done, err
	}
	then, err := d.choose(ctx, r, history.Query{At: r.At, Merged: d.volume.Backlog().Base.Clock, OnlyMerged: merging != nil})
	if err != nil {
		return done, err
	}
	release, held, err := d.borrow(ctx, then.Sources)
	defer release()
	err = tolerateDamage(err) // a broken tree cannot be published, and so neither can a hold
	how := volume.Restoring{Delete: r.Delete, Done: func(changed bool) { done.count(ctx, changed) }}
	if err == nil && held {
		how.Unreadable = func(path string) { done.Unreadable = append(done.Unreadable, path) }
	} else if err == nil { // a sweep may come at any moment, and ends the restore before it deletes anything
		how.AwaitRoom, err = d.AwaitRoom, d.checkKept(ctx, then.Sources, r.Path, r.At)
	}
	if err == nil {
		how.From, _, err = d.stateOf(ctx, then.Sources, d.blocks)
	}
	if err == nil {
		_, err = how.From.Find(r.Path)
		err = tolerateDamage(err)
	}
	if errors.Is(err, syscall.ENOENT) {
		return done, fmt.Errorf("there was no %q at %s; `faustfs history` shows when there was", r.Path, history.Stamp(r.At))
	} else if err != nil {
		return done, err
	}
	err = d.bringBack(ctx, r.Path, how, &done)
	if done.Lacking, done.Earlier = namesOf(then.Lacking), then.Earlier; !held {
		err = explainSwept(err, r.Path, r.At)
	}
	if _, folding := d.fold(d.ctx); err == nil { // before the hold ends, the snapshot must reach what was taken
		err = folding
	}
	return done, cmp.Or(err, tolerateDamage(d.syncNow(ctx)))
}

// bringBack restores a path. If all of the folder is to be replaced, that needs nothing of the
// present: no tree that a member has published can stand in the way.
func (d *Device) bringBack(ctx context.Context, path string, how volume.Restoring, done *Restored) error {
	if path != "" || !how.Delete {
		err := d.volume.Restore(ctx, path, how)
		if fault.Is(err, fault.Damaged) {
			err = fmt.Errorf("%w. If a member has broken the present folder, restore all of it, with --delete", err)
		}
		return err
	}
	folded, err := d.fold(ctx)
	if err == nil {
		err = volume.Audit(ctx, d.volume.Forest(), folded.Snapshot)
	}
	if fault.Is(err, fault.Damaged) {
		if err = d.rebuild(ctx, how); !fault.Is(err, fault.Damaged) {
			return err
		}
		*done = Restored{} // the earlier state is damaged too, and a member may yet repair both
	} else if err != nil {
		return err
	}
	d.volume.Assert()
	return d.volume.Restore(ctx, "", how)
}

func (d *Device) rebuild(ctx context.Context, how volume.Restoring) error {
	d.maintaining.Lock() // a move freezes the volume too
	defer d.maintaining.Unlock()
	d.volume.Freeze(true)
	defer func() { d.volume.Freeze(d.Halted() != nil) }()
	return d.volume.Rebuild(ctx, how)
}

func (r *Restored) count(ctx context.Context, changed bool) {
	if changed {
		r.Changed++
	} else {
		r.Unchanged++
	}
	progress.Tell(ctx, progress.Report{Stage: "restoring", Done: int64(r.Changed + r.Unchanged)})
}

// choose returns the heads to restore from. The time that History gives for a version means
// that very version, even where one that was published before would take its name in a merge.
func (d *Device) choose(ctx context.Context, r Restoration, q history.Query) (history.Moment, error) {
	past, err := d.past(ctx)
	if err != nil {
		return history.Moment{}, err
	}
	for _, name := range r.Without {
		if !slices.Contains(d.people.Load().names, name) {
			return history.Moment{}, fault.New(fault.Usage, "the volume has never had a member %q; `faustfs members --all` lists them", name)
		}
	}
	past = slices.DeleteFunc(past, func(l history.Line) bool { return slices.Contains(r.Without, l.Name) })
	v, err := d.chains.VersionAt(ctx, past, r.Path, r.At, d.unswept(ctx))
	if err != nil {
		return history.Moment{}, err
	}
	if v != nil && (v.Deleted || v.Item.Kind != volume.Directory) {
		return history.Moment{Sources: []history.Source{v.Source}}, nil
	}
	q.OrEarlier = v == nil && !r.Delete // deleting by an earlier state would take what was there then
	then, err := d.chains.At(ctx, past, q)
	// A folder also holds what the others had published in it, where that can be had.
	if v != nil && (err == nil && !d.hasFolder(ctx, then, r.Path) || errors.Is(err, history.ErrNotKept) && !r.Delete) {
		return history.Moment{Sources: []history.Source{v.Source}}, nil
	}
	if n := slices.IndexFunc(then.Lacking, func(l *history.Line) bool { return l.Member.Active() && len(l.Entries) > 0 }); err == nil && n >= 0 && r.Delete {
		err = fault.New(fault.Damaged, "what %[1]s had published by %[2]s cannot be read, so --delete might remove files that were there then; "+
			"choose another time, leave out --delete, or accept that with --without %[1]s", then.Lacking[n].Name, history.Stamp(r.At))
	}
	return then, err
}

func (d *Device) hasFolder(ctx context.Context, then history.Moment, path string) bool {
	state, _, err := d.stateOf(ctx, then.Sources, d.blocks)
	if err != nil {
		return true // the restore meets it again
	}
	item, err := state.Find(path)
	return !errors.Is(err, syscall.ENOENT) && (err != nil || item.Kind == volume.Directory)
}

// borrow keeps every cleaning from sweeping some heads until release is called, unless
// a horizon drops one. A cleaning publishes its horizon and then reads the holds; this
// does the reverse, so one of the two sees the other.
func (d *Device) borrow(ctx context.Context, sources []history.Source) (release func(), held bool, err error) {
	var holds []func()
	release = sync.OnceFunc(func() {
		for _, end := range holds {
			end()
		}
	})
	if slices.ContainsFunc(sources, history.Source.Dropped) {
		return release, false, nil
	}
	for _, s := range sources {
		holds = append(holds, d.volume.Hold(s.Snapshot.Root))
	}
	if err := d.online(ctx, false, func(s *session) error { return cmp.Or(d.publish(s, always, nil), d.readAll(s)) }); err != nil {
		return release, false, err
	}
	heads, p := d.currentRegisters(), d.people.Load()
	if slices.ContainsFunc(sources, func(s history.Source) bool {
		return claimsOn(s.Line.Member.Slot, max(s.Line.Latest.Number, heads[s.Line.Member.Slot].Number), heads, p).Any.Drops(s.Entry)
	}) {
		release() // a hold on what is being swept would stop other cleanings
		return release, false, nil
	}
	return release, true, nil
}
