package ustor

import (
	"errors"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// Each attack returns an answer to alice's pending operation that passes every
// check but one. Without that check she would accept it.
var attacks = []struct {
	name   string
	caught finding
	attack func(*team) []byte
}{
	{"line 35: a version that nobody committed", checkCommitSignature, func(m *team) []byte {
		m.write(bob, "b")
		return m.lie(alice, m.beginWrite(alice, "a"), func(r *reply) { r.Committed.Version[bob].Timestamp++ })
	}},
	{"line 35: another volume's version", checkCommitSignature, func(m *team) []byte {
		other := newTeamIn(m.t, crypto.Scope{Volume: [16]byte{1}})
		other.write(bob, "b")
		return m.lie(alice, m.beginWrite(alice, "a"), func(r *reply) { r.Last, r.Committed = bob, other.register(bob).Committed })
	}},
	{"line 36: a rollback", checkExtendsOwn, func(m *team) []byte {
		m.write(alice, "first")
		old := m.register(alice).Committed
		m.write(alice, "second")
		return m.lie(alice, m.beginWrite(alice, "third"), func(r *reply) { r.Committed = old })
	}},
	{"line 36: the same timestamps after another history", checkExtendsOwn, func(m *team) []byte {
		figure3(m)
		return m.lie(alice, m.beginWriteElsewhere(alice, "v"), func(r *reply) { r.Last, r.Committed = bob, m.register(bob).Committed })
	}},
	{"line 36: one operation counted twice", checkOwnTimestamp, func(m *team) []byte {
		answered := m.beginWrite(alice, "a")
		m.write(bob, "b")
		return m.lie(alice, answered, func(r *reply) { r.Last, r.Committed = bob, m.register(bob).Committed })
	}},
	{"line 41: forks that join twice", checkProof, func(m *team) []byte {
		hidden := m.fork()
		first := m.beginWrite(bob, "first")
		firstOp := m.pending(bob).Op
		m.finish(bob, first)
		m.beginWrite(bob, "second")
		m.server = hidden
		m.write(alice, "a")
		m.receive(alice, m.lie(alice, m.beginWrite(alice, "b"), func(r *reply) { r.Concurrent = []concurrent{{Op: firstOp}} }))
		return m.lie(alice, m.beginWriteElsewhere(alice, "c"), func(r *reply) {
			r.Last, r.Committed = alice, m.pending(alice).Previous.Committed
			r.Concurrent = []concurrent{{Op: m.pending(bob).Op, Proof: m.pending(bob).Previous.Proof}}
		})
	}},
	{"line 43: concurrent with itself", checkNotConcurrent, func(m *team) []byte {
		return m.lie(alice, m.beginWrite(alice, "a"), func(r *reply) { r.Concurrent = []concurrent{{Op: m.pending(alice).Op}} })
	}},
	{"line 43: a forged operation", checkSubmitSignature, func(m *team) []byte {
		m.beginWrite(bob, "b")
		return m.lie(alice, m.beginWrite(alice, "a"), func(r *reply) { r.Concurrent[0].Op.ValueHash = hashValue([]byte("forged")) })
	}},
	{"line 43: a replayed operation", checkSubmitSignature, func(m *team) []byte {
		answered := m.beginWrite(bob, "b")
		op := m.pending(bob).Op
		m.finish(bob, answered)
		return m.lie(alice, m.beginWrite(alice, "a"), func(r *reply) {
			r.Concurrent = []concurrent{{Op: op, Proof: m.server.member(bob).Commit.Proof}}
		})
	}},
	{"line 49: stability that the writer never signed", checkWriterSignature, func(m *team) []byte {
		m.write(bob, "b")
		m.write(alice, "a")
		return m.lie(alice, m.beginRead(alice, bob), func(r *reply) { r.Registers[0].Committed.Version = r.Committed.Version })
	}},
	{"line 50: a forged value in the second register read", checkDataSignature, func(m *team) []byte {
		m.write(bob, "b")
		return m.lie(alice, m.beginRead(alice, carol, bob), func(r *reply) { r.Registers[1].Memory.Value = []byte("forged") })
	}},
	{"line 50: a value in a register that was never written", checkDataSignature, func(m *team) []byte {
		return m.lie(alice, m.beginRead(alice, bob), func(r *reply) { r.Registers[0].Memory.Value = []byte("forged") })
	}},
	{"line 51: a writer's version from a fork", checkWriterVersion, func(m *team) []byte {
		hidden := m.fork()
		m.write(carol, "seen by bob alone")
		answered := m.beginWrite(bob, "b")
		check.Must(hidden.Submit(bob, m.clients[bob].Pending()))(m.t)
		m.finish(bob, answered)
		forked := m.register(bob).Committed
		m.server = hidden
		return m.lie(alice, m.beginRead(alice, bob), func(r *reply) { r.Registers[0].Committed = forked })
	}},
	{"line 51: an old value", checkDataTimestamp, func(m *team) []byte {
		m.write(bob, "old")
		old := m.register(bob)
		m.write(bob, "new")
		return m.lie(alice, m.beginRead(alice, bob), func(r *reply) { r.Registers[0] = old })
	}},
	{"line 52: an old version beside the latest value", checkWriterTimestamp, func(m *team) []byte {
		m.write(bob, "first")
		old := m.register(bob).Committed
		m.write(bob, "second")
		m.write(bob, "third")
		return m.lie(alice, m.beginRead(alice, bob), func(r *reply) { r.Registers[0].Committed = old })
	}},

	{"a register too few", checkShape, func(m *team) []byte {
		return m.lie(alice, m.beginRead(alice, bob), func(r *reply) { r.Registers = nil })
	}},
	{"an operation of a stranger", checkShape, func(m *team) []byte {
		a := decode[answer](m.t, m.beginWrite(alice, "a"))
		a.Reply = codec.Marshal(reply{Roster: headAt(1), Concurrent: []concurrent{{Op: invocation{Member: 1<<32 - 1}}}})
		return m.sign(a)
	}},
	{"no reply at all", checkShape, func(m *team) []byte {
		a := decode[answer](m.t, m.beginWrite(alice, "a"))
		a.Reply = []byte("nonsense")
		return m.sign(a)
	}},
	{"a receipt for another version", checkReceipt, func(m *team) []byte {
		a := decode[answer](m.t, m.beginWrite(alice, "a"))
		a.Receipt.Version = nil
		return m.sign(a)
	}},
	{"a forked roster", checkRoster, func(m *team) []byte {
		return m.lie(alice, m.beginWrite(alice, "a"), func(r *reply) { r.Roster.Hash[1]++ })
	}},
	{"a roster older than the member's", checkRoster, func(m *team) []byte {
		m.roster.length = 2
		return m.lie(alice, m.beginWrite(alice, "a"), olderRoster)
	}},
	{"a roster older than a concurrent operation's", checkRoster, func(m *team) []byte {
		check.OK(m.t, m.clients[alice].Write([]byte("a")))
		m.roster.length = 2
		m.beginWrite(bob, "b")
		return m.lie(alice, m.submit(alice), olderRoster)
	}},
	{"a roster older than the latest version's", checkRoster, func(m *team) []byte {
		check.OK(m.t, m.clients[alice].Write([]byte("a")))
		m.roster.length = 2
		m.write(bob, "b")
		return m.lie(alice, m.submit(alice), olderRoster)
	}},
	{"a roster older than a writer's", checkRoster, func(m *team) []byte {
		check.OK(m.t, errors.Join(m.clients[alice].Read(bob), m.clients[bob].Write([]byte("b")), m.clients[carol].Write([]byte("c"))))
		m.roster.length = 2
		toBob := m.submit(bob)
		m.receive(carol, m.lie(carol, m.submit(carol), olderRoster))
		m.finish(bob, toBob)
		return m.lie(alice, m.submit(alice), func(r *reply) {
			olderRoster(r)
			r.Last, r.Committed, r.Concurrent = carol, m.clients[carol].state.Commit.Committed, nil
		})
	}},
	{"an operation after a removal", checkRemoved, func(m *team) []byte {
		m.write(carol, "in time")
		last := m.server.Mark(carol)
		m.write(carol, "too late")
		m.roster.length, m.roster.last = 3, last
		return m.beginWrite(alice, "a")
	}},
	{"a removed member's last value hidden", checkRemoved, func(m *team) []byte {
		hidden := m.fork()
		m.write(carol, "c")
		m.roster.length, m.roster.last, m.server = 3, m.server.Mark(carol), hidden
		return m.beginRead(alice, carol)
	}},
}

func olderRoster(r *reply) { r.Roster = headAt(1) }

func TestEachCheckAloneCatchesAnAttack(t *testing.T) {
	for _, c := range attacks {
		t.Run(c.name, func(t *testing.T) {
			m := newTeam(t)
			answered := c.attack(m)
			before := m.clients[alice].Save()
			_, err := m.clients[alice].Receive(answered)
			fault, ok := errors.AsType[*Fault](err)
			if !ok {
				t.Fatalf("got %v, want a fault", err)
			}
			check.Equal(t, fault.failed, []finding{c.caught})
			check.Equal(t, m.clients[alice].Save(), before)
			check.Equal(t, Audit(m.roster, fault.Submit, fault.Answer), err)
		})
	}
}

// figure3 has the server hide alice's write from bob's first read, and show it to his second.
func figure3(m *team) (write, second Result) {
	forBob := m.fork()
	answered := m.beginWrite(alice, "u")
	submitted := m.clients[alice].Pending()
	write = m.finish(alice, answered)

	m.server = forBob
	check.Equal(m.t, m.read(bob, alice), "")
	check.Must(m.server.Submit(alice, submitted))(m.t)
	return write, m.finish(bob, m.beginRead(bob, alice))
}

func TestFigure3PassesAllChecksAndLeavesIncomparableVersions(t *testing.T) {
	write, second := figure3(newTeam(t))
	check.Equal(t, string(second.Registers[0].Value), "u")
	alices, bobs := write.Receipt.Version, second.Receipt.Version
	check.Equal(t, bobs.Timestamp(alice), alices.Timestamp(alice))
	check.Equal(t, alices.LessEq(bobs) || bobs.LessEq(alices), false)
}

func TestAnAnswerWithoutItsReceiptProvesNothing(t *testing.T) {
	m, other := newTeam(t), newTeamIn(t, crypto.Scope{Generation: crypto.Hash{1}})
	earlier := m.beginWrite(alice, "first")
	m.finish(alice, earlier)
	answered := m.beginRead(alice, bob)
	wrong := [][]byte{nil, earlier, m.beginRead(bob, bob), other.beginRead(alice, bob), other.sign(decode[answer](t, answered))}
	for at := range answered {
		flipped := append([]byte(nil), answered...)
		flipped[at] ^= 1
		wrong = append(wrong, flipped, answered[:at])
	}
	for _, message := range wrong {
		if _, err := m.clients[alice].Receive(message); err == nil || isFault(err) || errors.Is(err, ErrStale) {
			t.Fatalf("%x gives %v", message, err)
		}
	}
	m.finish(alice, answered)
}
