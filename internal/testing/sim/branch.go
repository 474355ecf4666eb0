package sim

import (
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// A branch is Algorithm 2 as printed: it takes whatever it is given. A copy of
// a branch is a fork or a backup, as nothing that it points to is ever changed.
type branch struct {
	roster     *roster.Roster
	last       ustor.Slot
	concurrent []invocation
	memories   [maxMembers]memory
	commits    [maxMembers]commit
	answers    [maxMembers]answer // the latest that each member got
}

// submit is lines 107–116, after the COMMIT that s carries.
func (b *branch) submit(s submit) reply {
	i := s.Op.Member
	b.commit(i, s.Previous)
	b.memories[i].Timestamp, b.memories[i].Signature = s.Op.Timestamp, s.Data
	if len(s.Op.Reads) == 0 {
		b.memories[i].Value = s.Value
	}
	r := reply{Roster: b.roster.Head(), Last: b.last, Committed: b.commits[b.last].Committed}
	for _, op := range b.concurrent {
		r.Concurrent = append(r.Concurrent, concurrent{Op: op, Proof: b.commits[op.Member].Proof})
	}
	for _, j := range s.Op.Reads {
		r.Registers = append(r.Registers, b.register(j))
	}
	b.concurrent = append(slices.Clip(b.concurrent), s.Op)
	return r
}

func (b *branch) register(j ustor.Slot) register {
	return register{Committed: b.commits[j].Committed, Memory: b.memories[j]}
}

// commit is lines 117–123.
func (b *branch) commit(i ustor.Slot, c commit) {
	if c.Committed.Version.exceeds(b.commits[b.last].Committed.Version) {
		b.last = i
		for at, op := range slices.Backward(b.concurrent) {
			if op.Member == i {
				b.concurrent = b.concurrent[at+1:]
				break
			}
		}
	}
	b.commits[i] = c
}

func (b *branch) mark(j ustor.Slot) ustor.Mark {
	mark := ustor.Mark{Timestamp: b.memories[j].Timestamp}
	if value := b.memories[j].Value; len(value) > 0 {
		mark.ValueHash = crypto.Sum(value)
	}
	return mark
}
