package blockstore

import (
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestOnlyWhatTheServerHasIsEvicted(t *testing.T) {
	f := newFixture(t)
	sent := f.write(filling)
	stored := f.Outbox.End()
	unsent := f.write(filling)
	check.Equal(t, f.MakeRoom(), false)
	check.Equal(t, f.readable(sent...), filling)
	check.Equal(t, f.readable(f.fetch(content())), 0)

	f.SetStored(stored)
	check.Equal(t, f.MakeRoom(), false)
	check.Equal(t, []int{f.readable(sent[:filling-1]...), f.readable(unsent...)}, []int{0, filling})

	f.SetStored(f.Outbox.End())
	check.Equal(t, f.MakeRoom(), true)
	check.Equal(t, []int{f.readable(unsent[0]), f.readable(unsent[filling-1])}, []int{0, 1})
}

func TestReadingStaysWithinTheLimitAndSparesWhatIsWanted(t *testing.T) {
	f := newFixture(t)
	f.wanted = []blocks.Ref{f.fetch(content())}
	oldest := f.fetch(content())
	for range 2 * filling {
		check.Equal(t, f.readable(f.fetch(content())), 1)
		check.Equal(t, f.Size() < limit+2*blockSize, true)
	}
	pinned := f.wanted[0]
	check.Equal(t, []int{f.readable(pinned), f.readable(oldest)}, []int{1, 0})

	f.DropUnwanted(t.Context())
	check.Equal(t, f.readable(pinned), 1)
	f.wanted = nil
	f.DropUnwanted(t.Context())
	check.Equal(t, f.readable(pinned), 0)
}

func TestPinsBeyondTheLimitLeaveRoomToWrite(t *testing.T) {
	f := newFixture(t)
	f.wanted = f.write(filling + 4)
	f.SetStored(f.Outbox.End())
	check.Equal(t, f.MakeRoom(), true)
	check.Equal(t, f.readable(f.wanted...), len(f.wanted))
}

func TestNothingGoesWhileTheCopiesMayBeTheOnlyOnes(t *testing.T) {
	for name, hoard := range map[string]func(*fixture) (release func()){
		"during a move": func(f *fixture) func() { return f.Hoard() },
		"with a server that has failed": func(f *fixture) func() {
			f.unreliable = true
			return func() { f.unreliable = false }
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.wanted = f.write(filling)
			f.SetStored(f.Outbox.End())
			f.Trim() // which moves some to the third log
			all := append(f.write(filling), f.wanted...)
			f.SetStored(f.Outbox.End())
			f.wanted = nil
			dropAll := func() (swept bool) {
				f.Trim()
				f.DropUnwanted(t.Context())
				return check.Must(f.Sweep(t.Context(), f.Stored(), func(blocks.Set) {}))(t)
			}

			release := hoard(f)
			check.Equal(t, dropAll(), false)
			check.Equal(t, f.readable(all...), len(all))
			release()
			check.Equal(t, dropAll(), true)
			check.Equal(t, f.readable(all...), 0)
		})
	}
}

func TestASweepKeepsWhatIsMarkedWantedOrUnsettled(t *testing.T) {
	f := newFixture(t)
	written := f.write(5)
	fetched := []blocks.Ref{f.fetch(content()), f.fetch(content()), f.fetch(content())}
	settled := f.Outbox.End()
	unsettled := f.write(2)
	f.wanted = []blocks.Ref{written[0], fetched[0]}
	check.Must(f.Sweep(t.Context(), settled, func(live blocks.Set) {
		live.Add(written[1].Name)
		live.Add(fetched[1].Name)
	}))(t)
	check.Equal(t, []int{f.readable(written[:2]...), f.readable(fetched[:2]...), f.readable(unsettled...)}, []int{2, 2, 2})
	check.Equal(t, f.readable(written[2], written[3], fetched[2]), 0)
}

func TestAClosingDeviceWaitsForNoCompaction(t *testing.T) {
	for name, closing := range map[string]bool{"open": false, "closing": true} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.wanted = f.write(filling)
			f.SetStored(f.Outbox.End())
			f.Trim()
			spared := f.kept.Size()
			if f.wanted, f.keptAfterSweep = nil, 0; closing {
				f.stop()
			}
			f.write(filling)
			f.SetStored(f.Outbox.End())
			f.Trim()
			check.Equal(t, f.kept.Size() >= spared, closing)
		})
	}
}
