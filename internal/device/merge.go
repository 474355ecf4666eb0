package device

import (
	"context"
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/tree"
	"github.com/faustfs/faustfs/internal/volume"
	"github.com/faustfs/faustfs/ustor"
)

// keepMerging works off the inbox, apart from reading: a long merge must not
// keep others waiting for this member's confirmation.
func (d *Device) keepMerging(s *session) {
	for answered := uint64(0); ; {
		select {
		case <-s.ctx.Done():
			return
		case <-s.arrived:
		}
		for len(s.brought) > 0 {
			d.blocks.takeBrought(<-s.brought)
		}
		cleanings := d.currentRegisters().cleanings()
		_ = d.mergeInbox(s.ctx) // it reports its own trouble
		if cleanings != answered && d.options.Resident {
			answered = cleanings
			s.prompted.send()
		}
	}
}

// mergeInbox merges all heads that have been read. One that fails stays in the
// inbox, and does not hold up the others.
func (d *Device) mergeInbox(ctx context.Context) (failures error) {
	d.merging.Lock()
	defer d.merging.Unlock()
	taken := map[ustor.Slot]bool{}
	for h, ok := d.nextToMerge(taken); ok; h, ok = d.nextToMerge(taken) {
		err := h.unreadable
		if err == nil {
			err = d.merge(ctx, h.latest.Snapshot)
		}
		if err == nil {
			continue
		}
		if err = d.unmerged(h.Slot, err); d.matters(h.Slot, err) {
			failures = errors.Join(failures, err)
		}
		if fault.Is(err, fault.Damaged) {
			d.damaged("", err)
		} else {
			d.warn("the folder is not up to date", err)
		}
		d.mu.Lock()
		if _, newer := d.inbox[h.Slot]; !newer && h.unreadable == nil {
			d.inbox[h.Slot] = h
		}
		d.mu.Unlock()
	}
	return failures
}

func (d *Device) unmerged(slot ustor.Slot, why error) error {
	return fmt.Errorf("cannot merge the changes of %s: %w", d.name(slot), why)
}

// matters is false for damage in a removed member's head, as removing it gives up on that.
func (d *Device) matters(slot ustor.Slot, err error) bool {
	return !fault.Is(err, fault.Damaged) || d.people.Load().members[slot].Active()
}

// unreadableHeads reports those that have left the inbox unmerged, whoever took them.
func (d *Device) unreadableHeads() (failures error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for slot, h := range d.heads {
		if h.unreadable != nil && d.matters(slot, h.unreadable) {
			failures = errors.Join(failures, d.unmerged(slot, h.unreadable))
		}
	}
	return failures
}

// nextToMerge takes the head that has seen most, as that often covers the others,
// which then cost nothing. Each member gets one turn, with its latest head by then.
func (d *Device) nextToMerge(taken map[ustor.Slot]bool) (next head, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for slot, h := range d.inbox {
		if !taken[slot] && (!ok || h.weight > next.weight) {
			next, ok = h, true
		}
	}
	if ok {
		taken[next.Slot] = true
		delete(d.inbox, next.Slot)
	}
	return next, ok
}

// These bound the tree nodes that are fetched before a merge shows them, and before the first one does.
const (
	maxForerun   = 2048
	firstForerun = 32
)

// merge first fetches the snapshot's new nodes, so that a folder that could be listed
// offline still can if the server goes away just then. A very large
// change does not wait for all of that.
func (d *Device) merge(ctx context.Context, theirs volume.Snapshot) error {
	if base := d.volume.Backlog().Base; !base.Clock.Covers(theirs.Clock) {
		left := maxForerun
		if base.Root.Empty() {
			left = firstForerun
		}
		err := d.bringAll(ctx, blocks.Set{}, func(l tree.Loader, visit func(blocks.Ref) bool, unreadable func(error) error) error {
			return walkOffline(l, theirs.Root, nil, func(ref blocks.Ref) bool {
				if left == 0 || d.blocks.has(ref.Name) {
					return false
				}
				left--
				return visit(ref)
			}, unreadable)
		})
		if err = tolerateDamage(err); err != nil {
			return err
		}
	}
	return d.volume.Merge(ctx, theirs)
}
