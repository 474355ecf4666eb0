package device

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// keepMerging merges the heads that are read, apart from reading: a long merge must not
// keep others waiting for this member's confirmation.
func (d *Device) keepMerging(s *session) {
	for answered := uint64(0); ; {
		select {
		case <-s.ctx.Done():
			return
		case <-s.arrived.Sent():
		}
		for len(s.brought) > 0 {
			d.blocks.takeBrought(<-s.brought)
		}
		cleanings := d.currentRegisters().cleanings()
		_ = d.mergeHeads(s.ctx) // it reports its own trouble
		if cleanings != answered && d.options.Resident {
			answered = cleanings
			s.prompted.Send()
		}
	}
}

// mergeHeads merges all heads that have been read, and reports those of active members
// that are set aside or fail. Those do not hold up the others, and are tried again next time.
func (d *Device) mergeHeads(ctx context.Context) (failures error) {
	d.merging.Lock()
	defer d.merging.Unlock()
	taken, failed := map[ustor.Slot]bool{}, map[ustor.Slot]error{}
	for job, ok := d.nextToMerge(taken); ok; job, ok = d.nextToMerge(taken) {
		before := d.volume.Backlog().Base.Root
		err := d.merge(ctx, job)
		if taken[job.Slot] = true; err != nil {
			failed[job.Slot] = err
			continue
		}
		d.noteMerged(job)
		for slot, err := range failed { // the damage may have been in the tree that has just been replaced
			if fault.Is(err, fault.Damaged) && d.volume.Backlog().Base.Root != before {
				delete(taken, slot)
				delete(failed, slot)
			}
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for slot, h := range d.heads {
		if err := cmp.Or(h.unreadable, failed[slot]); err != nil {
			failures = errors.Join(failures, d.unmerged(h, err))
		} else if len(h.awaits) > 0 {
			failures = errors.Join(failures, fault.New(fault.Offline, "the latest changes of %s have yet to be checked; try again", d.name(slot)))
		}
	}
	return failures
}

// unmerged logs why a head is not merged, and returns that unless its member's removal
// has given it up. The caller holds d.mu.
func (d *Device) unmerged(h head, why error) error {
	name := d.name(h.Slot)
	err := fmt.Errorf("cannot merge the changes of %s: %w", name, why)
	switch {
	case !fault.Is(why, fault.Damaged):
		d.warn("the folder is not up to date", err)
		return err
	case !d.people.Load().members[h.Slot].Active():
		if h.merged = true; h.unreadable == nil {
			d.heads[h.Slot] = h
			d.warnAlways("the last changes of "+name+", who has been removed, are given up", why)
		}
		return nil
	case h.unreadable == nil:
		err = fmt.Errorf("%w. A member who has read or written them may have a good copy, which `faustfs verify --repair` there uploads", err)
	}
	err = fmt.Errorf("%w. If that device is faulty or gone, an admin gives them up with `faustfs remove %s %s`", err, d.dir.Name(), name)
	if d.repeats.first("head of " + name) {
		d.event(events.Event{Kind: events.Damaged, Member: name, Message: err.Error()})
	}
	return err
}

// A mergeJob is a head that has passed its check, and how to take it in.
type mergeJob struct {
	head
	foreign int          // how many actors of other generations it brings
	sent    volume.Batch // this member's last batch that others may have
	// unprotected says that no head of this member has kept its tree from being swept.
	unprotected bool
}

// unprotected reports whether the device has yet to publish under its identity. The
// caller holds d.mu.
func (d *Device) unprotected() bool { return d.ledger.Own.Number == 0 && d.ledger.Part.Writing == nil }

// nextToMerge gives each member one turn, with its latest head by then.
func (d *Device) nextToMerge(taken map[ustor.Slot]bool) (mergeJob, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.judgeHeads(nil)
	h, ok := firstToMerge(d.heads, c.members, taken)
	return mergeJob{head: h, foreign: c.foreign(h), sent: c.published, unprotected: d.unprotected()}, ok
}

// firstToMerge picks the head that has seen most, as that often covers the others, which
// then cost nothing. A removed member's is left to an active member's that covers it:
// from then on it may be swept.
func firstToMerge(heads map[ustor.Slot]head, members []roster.Member, taken map[ustor.Slot]bool) (first head, found bool) {
	ready := func(h head) bool { return h.unreadable == nil && len(h.awaits) == 0 }
	superseded := func(h head) bool {
		return slices.ContainsFunc(members, func(m roster.Member) bool {
			other, ok := heads[m.Slot]
			return ok && m.Active() && other.unreadable == nil && other.latest.Snapshot.Clock.Covers(h.latest.Snapshot.Clock)
		})
	}
	var most volume.Batch
	for slot, h := range heads {
		if taken[slot] || h.merged || !ready(h) || !members[slot].Active() && superseded(h) {
			continue
		}
		var seen volume.Batch
		for _, batch := range h.latest.Snapshot.Clock {
			seen += batch
		}
		if !found || seen > most {
			first, most, found = h, seen, true
		}
	}
	return first, found
}

func (d *Device) noteMerged(job mergeJob) {
	d.mu.Lock()
	defer d.mu.Unlock()
	h := d.heads[job.Slot] // which may be a later one by now
	h.merged, h.Foreign = bytes.Equal(h.Value, job.Value), h.Foreign+job.foreign
	d.heads[job.Slot], d.headsUnsaved = h, d.headsUnsaved || job.foreign > 0
}

// allMerged reports whether no active member's head waits. The caller holds d.mu.
func (d *Device) allMerged() bool {
	return !slices.ContainsFunc(d.others(), func(j ustor.Slot) bool {
		h, ok := d.heads[j]
		return ok && !h.merged
	})
}

// These bound the tree nodes that are fetched before a merge shows them, and before the first one does.
const (
	maxForerun   = 2048
	firstForerun = 32
)

// merge takes a head in. A tree that may have been swept, or that turns out to be
// damaged, gives way to one that has all of it but this device's unpublished work.
func (d *Device) merge(ctx context.Context, job mergeJob) error {
	base, theirs := d.volume.Backlog().Base, job.latest.Snapshot
	replaces := !theirs.Root.Empty() && theirs.Root != base.Root && theirs.Clock.CoversUpTo(base.Clock, d.actor(), job.sent)
	if grafts := replaces && job.unprotected; grafts || !base.Clock.Covers(theirs.Clock) {
		damage := d.fetchAhead(ctx, base, theirs)
		if d.people.Load().members[job.Slot].Active() { // it may yet mend its part, and the rest is of use meanwhile
			damage = tolerateDamage(damage)
		}
		if damage != nil {
			return damage
		}
		if grafts && !base.Root.Empty() {
			return d.volume.Graft(ctx, theirs, job.sent)
		}
	}
	err := d.volume.Merge(ctx, theirs)
	if replaces && fault.Is(err, fault.Damaged) {
		return d.volume.Graft(ctx, theirs, job.sent)
	}
	return err
}

// fetchAhead fetches a snapshot's new nodes, so that a folder that could be listed
// offline still can if the server goes away just after the merge. A very large
// change does not wait for all of that.
func (d *Device) fetchAhead(ctx context.Context, base, theirs volume.Snapshot) error {
	left := maxForerun
	if base.Root.Empty() {
		left = firstForerun
	}
	return d.bringAll(ctx, blocks.Set{}, func(l tree.Loader, visit func(blocks.Ref) bool, unreadable func(error) error) error {
		return walkOffline(l, theirs.Root, nil, func(ref blocks.Ref) bool {
			if left == 0 || d.blocks.has(ref.Name) {
				return false
			}
			left--
			return visit(ref)
		}, unreadable)
	})
}
