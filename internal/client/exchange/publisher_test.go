package exchange

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/transfer"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

func TestHowLittleIsReasonEnoughToPublish(t *testing.T) {
	t.Parallel()
	own, other, here := roster.Actor{1}, roster.Actor{2}, []wire.Address{"here:1"}
	type state = protocol.State
	for name, c := range map[string]struct {
		differs func(*state, *volume.Folded)
		mounted *[]wire.Address
		least   occasion
	}{
		"nothing":                    {func(*state, *volume.Folded) {}, nil, always},
		"nothing on a mount":         {func(*state, *volume.Folded) {}, &here, always},
		"a change":                   {func(_ *state, f *volume.Folded) { f.Snapshot.Clock[own]++ }, nil, onChange},
		"a removal":                  {func(s *state, _ *volume.Folded) { s.Keys = append(s.Keys, crypto.Secret{}) }, nil, onChange},
		"another's change":           {func(_ *state, f *volume.Folded) { f.Snapshot.Clock[other]++ }, &here, toCatchUp},
		"no head yet":                {func(s *state, _ *volume.Folded) { s.Part.Registered = false }, nil, toCatchUp},
		"no head yet on a mount":     {func(s *state, _ *volume.Folded) { s.Part.Registered = false }, &here, onChange},
		"another address for probes": {func(*state, *volume.Folded) {}, new([]wire.Address), onChange},
		"a file that is held":        {func(_ *state, f *volume.Folded) { f.Holds.Contents = [][]byte{{1}} }, nil, toCatchUp},
		"a file that was held":       {func(s *state, _ *volume.Folded) { s.Own.Holds = &tree.Ref{} }, nil, toCatchUp},
		"a little more settled":      {func(_ *state, f *volume.Folded) { f.Holds.Settled = 1000 }, nil, always},
		"much more settled":          {func(_ *state, f *volume.Folded) { f.Holds.Settled = 2 * transfer.UploadBatch }, nil, toCatchUp},
	} {
		t.Run(name, func(t *testing.T) {
			s := &state{People: &protocol.People{Actor: own, Keys: roster.Keys{{}}}}
			s.Part = protocol.Part{Registered: true, Published: []protocol.Publication{{Batch: 1}}}
			s.Own.Snapshot.Clock, s.Own.Peers = records.Clock{own: 1, other: 1}, here
			folded := volume.Folded{Snapshot: records.Snapshot{Clock: records.Clock{own: 1, other: 1}}}
			c.differs(s, &folded)
			for when := onChange; when <= always; when++ {
				check.Equal(t, due(s, folded, when, c.mounted), when >= c.least)
			}
		})
	}
}
