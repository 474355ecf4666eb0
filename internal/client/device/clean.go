package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/ustor"
)

// A Cleaning is what `faustfs gc` has done.
type Cleaning struct {
	FreedBytes int64 `json:"freed_bytes"`
	KeptBytes  int64 `json:"kept_bytes"`
	// HeldUpBy are the members for whose sake more was kept than was asked for.
	HeldUpBy []string `json:"held_up_by"`
}

// promptWait is how long mounted members get to publish what they have merged.
const promptWait = 3 * time.Second

// Clean frees the blocks that neither a member nor the history of the last keep
// needs. It may be cut short anywhere, and may run beside writers and other cleanings.
func (d *Device) Clean(ctx context.Context, keep time.Duration) (c Cleaning, err error) {
	d.maintaining.Lock()
	defer d.maintaining.Unlock()
	if err := d.syncNow(ctx); err != nil {
		return c, err
	}
	s, err := d.session(ctx)
	if err != nil {
		return c, err
	}
	// No block has the zero name. A server that deletes nothing says so before anything has changed.
	if err := s.Delete(ctx, []blocks.Name{{}}); fault.Is(err, fault.Refused) {
		return c, fmt.Errorf("nothing was freed, and all history is kept: %w", err)
	} else if err != nil {
		return c, err
	}
	if err := d.prompt(ctx, s); err != nil {
		return c, err
	}
	before, err := d.survey(ctx)
	if err != nil {
		return c, err
	}
	cuts, holders, err := before.cuts(ctx, keep)
	if err != nil {
		return c, err
	}
	if err := d.publish(s, always, func(h *history.Head) { h.Horizon = before.past.Horizon(h.Horizon, cuts) }); err != nil {
		return c, err
	}
	members := len(d.people.Load().members)
	m, err := d.mark(ctx, s, cuts, keep)
	if err == nil {
		c.FreedBytes, c.KeptBytes, err = d.sweepServer(ctx, s, m, members)
	}
	c.HeldUpBy = d.names(slices.Compact(slices.Sorted(slices.Values(append(holders, m.holders...)))))
	d.measure(ctx, s)
	return c, cmp.Or(err, d.sweepCache(ctx))
}

// mark reads the heads once more, now that the horizon is published, and finds what they need.
func (d *Device) mark(ctx context.Context, s *session, cuts history.Horizon, keep time.Duration) (*marking, error) {
	m := newMarking(d.chains)
	members := d.people.Load().members // a head is a removed member's last only if it is read after the removal
	if err := d.readAll(s); err != nil {
		return m, err
	}
	survey, err := d.survey(ctx)
	if err != nil || len(survey.absent) > 0 { // a member without a head may be about to name any block
		m.holders = survey.absent
		return m, err
	}
	for slot, h := range survey.registers {
		m.settled[slot] = h.Settled
	}
	for _, member := range members {
		if !member.Active() && (keep == 0 || time.Since(member.Left) >= keep) { // until then it may join again, with its unpublished work
			m.settled[member.Slot] = math.MaxInt64
		}
	}
	for _, ref := range noteOf(d.currentRoster(), d.keys()).Heads {
		m.marked.Add(ref.Name)
	}
	return m, m.markAll(ctx, survey, cuts)
}

// prompt asks the others to publish what they have merged, and waits a moment for those that are there.
func (d *Device) prompt(ctx context.Context, s *session) error {
	before := d.currentRegisters()
	if err := d.publish(s, always, func(h *history.Head) { h.Cleanings++ }); err != nil {
		return err
	}
	clock := d.currentRegisters()[d.self().Slot].Snapshot.Clock
	ctx, cancel := context.WithTimeout(ctx, promptWait)
	defer cancel()
	for {
		changed, now := d.progress.Changed(), d.currentRegisters()
		if !slices.ContainsFunc(d.others(), func(j ustor.Slot) bool {
			h, ok := now[j]
			return !ok || !h.Snapshot.Clock.Covers(clock) || h.Holds != nil && h.Number == before[j].Number
		}) {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return d.readAll(s) // in case the server withholds its hints
		}
	}
}

// sweepServer deletes the unmarked blocks that their uploaders have settled. It stops
// once there are more members, as one that joins afresh brings old blocks back into use.
func (d *Device) sweepServer(ctx context.Context, s *session, m *marking, members int) (freed, kept int64, err error) {
	usage, _ := s.Usage(ctx) // for the progress alone
	err = s.List(ctx, func(page []blocks.Listing) error {
		var dead []blocks.Name
		for _, l := range page {
			if m.frees(l) {
				dead, freed = append(dead, l.Name), freed+int64(l.Size)
			} else {
				kept += int64(l.Size)
			}
		}
		progress.Tell(ctx, progress.Report{Stage: "sweeping", Done: freed + kept, Total: usage.Used, Bytes: true})
		if err := d.fetchRoster(ctx, s.Client); err != nil || len(d.people.Load().members) > members {
			return cmp.Or(err, errors.New("a member has just joined, so the cleaning has stopped; run it again"))
		}
		return s.Delete(ctx, dead)
	})
	for turn, more := int64(1), true; more && err == nil; turn++ {
		progress.Tell(ctx, progress.Report{Stage: "giving the space back", Done: turn})
		if more, err = s.Compact(ctx); more && !wait.Sleep(ctx, 100*time.Millisecond) {
			err = ctx.Err()
		}
	}
	return freed, kept, err
}
