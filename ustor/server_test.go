package ustor

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestALateCommitChangesNothing(t *testing.T) {
	m := newTeam(t)
	m.receive(alice, m.beginWrite(alice, "first"))
	late := m.clients[alice].Commit()
	m.beginWrite(alice, "second")
	m.fork()
	check.Equal(t, check.Must(m.server.Commit(alice, late))(t), nil)
	check.Equal(t, m.server.Unsaved(), nil)
	check.Equal(t, m.read(bob, alice), "second")
}

func TestAServerKnowsWhenItHasLostState(t *testing.T) {
	m := newTeam(t)
	kept := m.write(alice, "kept").Receipt.Version
	backup := m.fork()
	lost := m.write(alice, "lost").Receipt.Version
	check.Equal(t, []bool{m.server.Extends(lost), backup.Extends(kept), backup.Extends(lost)}, []bool{true, true, false})

	check.OK(t, m.clients[alice].Read(bob))
	_, err := backup.Submit(alice, m.clients[alice].Pending())
	check.Fails(t, err, "does not follow")
}

func TestAServerRefusesPartsFromDifferentMoments(t *testing.T) {
	m := newTeam(t)
	m.write(alice, "a")
	m.write(bob, "b")
	m.fork()
	earlier := maps.Clone(m.parts)
	m.write(bob, "b")
	m.write(alice, "a")
	m.fork()
	for name := range m.parts {
		parts := maps.Clone(m.parts)
		parts[name] = earlier[name]
		_, err := NewServer(m.roster, serverKey, parts)
		check.Fails(t, err, "do not fit")
		delete(parts, name)
		_, err = NewServer(m.roster, serverKey, parts)
		check.Fails(t, err, "do not fit")
	}
}

// A rogue is a member that signs whatever it likes.
type rogue struct {
	*team
	rand *rand.Rand
	slot Slot
}

func (r rogue) sign(purpose crypto.Purpose, message []byte) crypto.Signature {
	if r.rand.IntN(20) == 0 {
		return crypto.Signature{}
	}
	return memberKeys[r.slot].Sign(r.roster.scope, purpose, message)
}

func (r rogue) sometimes(changes ...func()) {
	if n := r.rand.IntN(2 * len(changes)); n < len(changes) {
		changes[n]()
	}
}

func (r rogue) commit() commit {
	given := r.server.member(r.slot)
	c := commit{Committed: signedVersion{Version: slices.Clone(given.Receipt.Version), Roster: given.Roster}}
	v := &c.Committed.Version
	r.sometimes(
		func() { *v = nil },
		func() { *v = append(*v, element{}) },
		func() { *v = append(*v, element{Timestamp: 1}) },
		func() { *v = r.server.schedule.History.Version },
		func() { c.Committed.Roster = headAt(r.rand.Uint32N(5)) },
	)
	digest := v.at(r.slot).Digest
	c.Committed.Signature, c.Proof = r.sign(purposeCommit, c.Committed.signed()), r.sign(purposeProof, digest[:])
	return c
}

func (r rogue) submit() submit {
	given := r.server.member(r.slot)
	s := submit{Op: invocation{Member: r.slot, Timestamp: given.Op.Timestamp + 1, Roster: r.roster.Head()}, Previous: r.commit()}
	if s.Op.ValueHash = hashValue(given.Memory.Value); r.rand.IntN(2) == 0 {
		s.Op.Reads = []Slot{Slot(r.rand.IntN(3)), r.slot}
	} else {
		s.Value = []byte{byte(r.rand.Uint32())}
		s.Op.ValueHash = hashValue(s.Value)
	}
	r.sometimes(
		func() { s.Op.Member = Slot(r.rand.IntN(4)) },
		func() { s.Op.Timestamp += Timestamp(r.rand.IntN(4)) - 2 },
		func() { s.Op.Roster = headAt(r.rand.Uint32N(5)) },
		func() { s.Op.Roster.Hash[1]++ },
		func() { s.Op.ValueHash[0]++ },
		func() { s.Op.Reads = append(s.Op.Reads, Slot(r.rand.IntN(5))) },
		func() { s.Op.Reads = make([]Slot, MaxReads+1) },
		func() { s.Value = append(s.Value, 1) },
		func() { s.Value, s.Op.ValueHash = nil, crypto.Hash{} },
	)
	s.Op.Signature = r.sign(purposeSubmit, s.Op.signed())
	s.Data = r.sign(purposeData, dataSigned(s.Op.Timestamp, s.Op.ValueHash))
	return s
}

// Bob and carol send wrong messages under good signatures. Whatever the server
// answers must not convict it, for alice or for a stranger with any roster.
func TestLyingMembersCannotFrameACorrectServer(t *testing.T) {
	var taken, refused int
	for seed := range uint64(check.Scale(8, 500)) {
		m, random := newTeam(t), rand.New(rand.NewPCG(seed, 0))
		var receipts []Receipt
		for step := range 60 {
			if m.roster.length = 1 + uint32(step/20); step == 40 {
				m.roster.last = m.server.Mark(carol)
			}
			r := rogue{m, random, bob + Slot(random.IntN(2))}
			if random.IntN(3) == 0 {
				if hinted, _ := m.server.Commit(r.slot, codec.Marshal(r.commit())); hinted != nil {
					receipts = append(receipts, check.Must(VerifyHint(m.roster, hinted))(t).Receipt)
				}
			}
			m.server = m.fork()
			submitted := codec.Marshal(r.submit())
			outcome, err := m.server.Submit(r.slot, submitted)
			if err != nil {
				check.Equal(t, m.server.Unsaved(), nil)
				refused++
				continue
			}
			taken++
			auditWithEveryRoster(t, m.roster, submitted, outcome.Answer())
			receipts = append(receipts, decode[answer](t, outcome.Answer()).Receipt, m.finish(alice, m.beginRead(alice, bob, carol)).Receipt)
		}
		for _, a := range receipts {
			for _, b := range receipts {
				check.Equal(t, a.Version.LessEq(b.Version) || b.Version.LessEq(a.Version), true)
			}
		}
	}
	t.Log(taken, "taken,", refused, "refused")
	check.Equal(t, taken > 50 && refused > 50, true)
}

func auditWithEveryRoster(t *testing.T, r *testRoster, submitted, answered []byte) {
	t.Helper()
	for length := range r.length {
		if err := Audit(&testRoster{length: length + 1, last: r.last}, submitted, answered); isFault(err) {
			t.Fatal(err)
		}
	}
}

// Bob signs whatever the fuzzer makes of his SUBMIT.
func FuzzSubmit(f *testing.F) {
	m := newTeam(f)
	m.write(alice, "a")
	m.receive(bob, m.beginWrite(bob, "b"))
	m.fork()
	check.OK(f, errors.Join(m.clients[bob].Read(alice), m.clients[carol].Read(bob)))
	f.Add(m.clients[bob].Pending())
	f.Add(m.clients[bob].Commit())
	f.Fuzz(func(t *testing.T, data []byte) {
		server := check.Must(NewServer(m.roster, serverKey, m.parts))(t)
		_, _ = server.Commit(bob, data)
		if s, err := codec.Canonical[submit](data); err == nil {
			s.Op.Signature = m.clients[bob].sign(purposeSubmit, s.Op.signed())
			s.Data = m.clients[bob].sign(purposeData, dataSigned(s.Op.Timestamp, s.Op.ValueHash))
			data = codec.Marshal(s)
		}
		if outcome, err := server.Submit(bob, data); err == nil {
			auditWithEveryRoster(t, m.roster, data, outcome.Answer())
		}
		submitted := m.clients[carol].Pending()
		check.OK(t, Audit(m.roster, submitted, check.Must(server.Submit(carol, submitted))(t).Answer()))
	})
}

func FuzzServerState(f *testing.F) {
	m := newTeam(f)
	m.write(alice, "a")
	m.beginWrite(bob, "b")
	m.fork()
	check.OK(f, m.clients[alice].Read(bob))
	for name, data := range m.parts {
		f.Add(name, data)
	}
	f.Fuzz(func(_ *testing.T, name string, data []byte) {
		parts := maps.Clone(m.parts)
		parts[name] = data
		if server, err := NewServer(m.roster, serverKey, parts); err == nil {
			_, _ = server.Submit(alice, m.clients[alice].Pending())
		}
	})
}
