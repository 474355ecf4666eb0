package sim

import (
	"slices"

	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A lie is one way to leave the protocol.
type lie string

const (
	fork            lie = "fork"
	forkRoster      lie = "fork the roster"
	joinByMoving    lie = "join forks by moving a member"
	joinByGrafting  lie = "join forks by grafting an operation"
	joinByHint      lie = "join forks by a hint"
	rollBack        lie = "roll back"
	startInPast     lie = "start a newcomer in the past"
	replayMessage   lie = "replay a message"
	replayOperation lie = "replay an operation"
	replayValue     lie = "replay a value"
	replayVersion   lie = "replay a version"
	omitOperation   lie = "omit an operation"
	omitCommit      lie = "omit a commit"
	reorder         lie = "reorder operations"
	mixVolumes      lie = "mix volumes"
	withholdHint    lie = "withhold a hint"
	withholdEntries lie = "withhold roster entries"
	serveRemoved    lie = "serve a removed member"
	pad             lie = "pad a reply"
)

var lies = []lie{
	fork, forkRoster, joinByMoving, joinByGrafting, joinByHint, rollBack, startInPast, replayMessage, replayOperation,
	replayValue, replayVersion, omitOperation, omitCommit, reorder, mixVolumes, withholdHint, withholdEntries, serveRemoved,
}

var seldomPossible = []lie{forkRoster, startInPast, withholdEntries, serveRemoved, reorder}

// paddings lie on both sides of what a member takes for evidence.
var paddings = []int{1 << 10, ustor.MaxFault - 8<<10, ustor.MaxFault, peers.MaxStrangerProbe, wire.MaxPayload - 8<<10}

// plots are lies that work together. A run has one of them, and up to two more lies.
var plots = [][]lie{
	{fork},
	{fork, joinByGrafting},
	{fork, joinByGrafting, withholdHint},
	{fork, joinByMoving, joinByHint},
	{rollBack, joinByGrafting, startInPast},
	{omitOperation, omitCommit, reorder},
	{replayMessage, replayOperation, replayValue, replayVersion},
	{mixVolumes},
	{forkRoster, withholdEntries, serveRemoved},
	{fork, forkRoster, startInPast},
}

// fork moves d to a new branch that starts as b.
func (l *liar) fork(d *device, b branch) *branch {
	l.homes[d] = &b
	return &b
}

// rearrange may change the state from which d is about to be answered.
func (l *liar) rearrange(d *device) {
	home := l.home(d)
	other := l.home(pick(l.world, l.devices))
	switch {
	case l.tells(fork):
		b := l.fork(d, *home)
		for _, companion := range l.devices {
			if l.home(companion) == home && l.chance(0.3) {
				l.homes[companion] = b
			}
		}
	case other != home && l.tells(joinByMoving):
		l.homes[d] = other
	case l.tells(rollBack):
		*home = pick(l.world, l.past[max(0, len(l.past)-4):])
	}
	// As in Figure 3, a branch gets the next operation of a member who made it elsewhere.
	for _, s := range l.submits {
		if k := s.Op.Member; k != d.slot && s.Op.Timestamp == home.memories[k].Timestamp+1 && l.tells(joinByGrafting) {
			home.submit(s)
		}
	}
}

// distort may change the reply to op, with parts that members did sign at some time.
func (l *liar) distort(r *reply, op invocation) {
	old, n := pick(l.world, l.past), len(r.Concurrent)
	switch {
	case n > 0 && l.tells(omitOperation):
		at := l.rand.IntN(n)
		r.Concurrent = slices.Delete(r.Concurrent, at, at+1)
	case n > 1 && l.tells(reorder):
		l.rand.Shuffle(n, func(a, b int) { r.Concurrent[a], r.Concurrent[b] = r.Concurrent[b], r.Concurrent[a] })
	case l.tells(replayOperation):
		again := pick(l.world, l.submits)
		r.Concurrent = append(r.Concurrent, concurrent{Op: again.Op, Proof: again.Previous.Proof})
	case r.Roster != old.roster.Head() && l.tells(withholdEntries):
		r.Roster = old.roster.Head()
	case len(op.Reads) > 0 && l.tells(replayValue):
		r.Registers[0] = old.register(op.Reads[0])
	case l.tells(pad):
		padded := register{Memory: memory{Value: make([]byte, pick(l.world, paddings))}}
		r.Registers = append(r.Registers[:max(len(r.Registers)-1, 0)], padded)
	case l.tells(replayVersion):
		l.borrowVersion(r, op.Reads, old)
	case l.tells(mixVolumes):
		elsewhere := pick(l.world, foreign().past)
		if len(op.Reads) > 0 && l.chance(0.5) {
			r.Registers[0].Memory = elsewhere.memories[op.Reads[0]]
		} else {
			l.borrowVersion(r, op.Reads, elsewhere)
		}
	}
}

func (l *liar) borrowVersion(r *reply, reads []ustor.Slot, from branch) {
	if len(reads) > 0 && l.chance(0.7) {
		r.Registers[0].Committed = from.commits[reads[0]].Committed
	} else {
		r.Last, r.Committed = from.last, from.commits[from.last].Committed
	}
}

// substitute may swap a whole message for an earlier one, or another volume's.
func (l *liar) substitute(message []byte, sent func(*liar) [][]byte) []byte {
	switch {
	case l.tells(replayMessage):
		return pick(l.world, sent(l))
	case l.tells(mixVolumes):
		return pick(l.world, sent(foreign()))
	}
	return message
}
