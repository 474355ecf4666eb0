package exchange

import (
	"testing"

	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestAClaimIsRefusedOnlyAfterItsRegisterWasReadAgain(t *testing.T) {
	t.Parallel()
	p := protocoltest.NewTeam(t, "alice", "bob", "carol").Member(0).State().People
	headWith := func(author ustor.Slot, batch records.Batch) head {
		return head{Slot: author, latest: history.Latest{Head: history.Head{Snapshot: records.Snapshot{Clock: records.Clock{p.ActorOf(carol): batch}}}}}
	}
	carols := []ustor.Slot{carol}
	for name, c := range map[string]struct {
		carol   head
		merged  records.Batch
		read    []ustor.Slot
		awaits  []ustor.Slot
		refused bool
	}{
		"published":               {carol: headWith(carol, 2), read: carols},
		"merged already":          {carol: headWith(carol, 1), merged: 2, read: carols},
		"not read since":          {carol: headWith(carol, 1), awaits: carols},
		"read since":              {carol: headWith(carol, 1), read: carols, refused: true},
		"an empty register":       {read: carols, refused: true},
		"a register full of junk": {carol: head{undecodable: codec.ErrMalformed}, read: carols},
	} {
		t.Run(name, func(t *testing.T) {
			h := headCheck{
				People: p, heads: map[ustor.Slot]head{carols[0]: c.carol}, merged: records.Clock{p.ActorOf(carol): c.merged}, read: c.read,
			}.judge(headWith(bob, 2))
			check.Equal(t, h.awaits, c.awaits)
			check.Equal(t, h.unreadable != nil, c.refused)
		})
	}
}
