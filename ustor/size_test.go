package ustor

import (
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAFaultTooLargeToPassOnIsNoise(t *testing.T) {
	m := newTeam(t)
	m.write(bob, "b")
	sound := m.beginRead(alice, bob)
	padded := func(size int) []byte {
		return m.lie(alice, sound, func(r *reply) { r.Registers[0].Memory.Value = make([]byte, size) })
	}
	c := m.clients[alice]
	room := MaxFault - len(c.Pending()) - (len(padded(MaxFault)) - MaxFault)
	_, err := c.Receive(padded(room))
	check.Equal(t, isFault(err), true)

	_, err = c.Receive(padded(room + 1))
	check.Fails(t, err, "forged value", "too large")
	check.Equal(t, isFault(err), false)
	check.Equal(t, isFault(Audit(m.roster, c.Pending(), padded(8<<20))), true) // proof that someone has kept stays proof
	check.Equal(t, string(m.finish(alice, sound).Registers[0].Value), "b")
}

func TestNoCorrectAnswerIsTooLarge(t *testing.T) {
	m := newTeam(t)
	full := strings.Repeat("b", MaxValue)
	m.write(bob, full)
	for _, r := range m.finish(alice, m.beginRead(alice, slices.Repeat([]Slot{bob}, MaxReads)...)).Registers {
		check.Equal(t, string(r.Value), full)
	}
}

// However large the team, a fault in a write, or in a read of two registers, can be passed on.
func TestSmallOperationsLeaveRoomForTheirFaults(t *testing.T) {
	const last = MaxSlots - 1
	version := signedVersion{Version: slices.Repeat(Version{{Timestamp: 1 << 63}}, MaxSlots), Roster: RosterHead{Length: 1 << 31}}
	op := invocation{Member: last, Timestamp: 1 << 63, Reads: slices.Repeat([]Slot{last}, MaxReads), Roster: version.Roster}
	value := make([]byte, MaxValue)
	r := reply{
		Committed: version, Concurrent: slices.Repeat([]concurrent{{Op: op}}, MaxSlots),
		Registers: slices.Repeat([]register{{Committed: version, Memory: memory{Timestamp: 1 << 63, Value: value}}}, 2),
	}
	submitted := codec.Marshal(submit{Op: op, Previous: commit{Committed: version}})
	answered := codec.Marshal(answer{Reply: codec.Marshal(r), Receipt: Receipt{Version: version.Version}})
	check.Equal(t, len(submitted)+len(answered) <= MaxFault, true)
}
