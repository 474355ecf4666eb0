package sim

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// These tests show that the judges can say no.

var alice, bob, carol = crypto.PublicKey{1}, crypto.PublicKey{2}, crypto.PublicKey{3}

// then adds an operation that starts after all others have returned, and that sees those in before.
func (h *history) then(o operation, before *operation) *operation {
	o.timestamp = ustor.Timestamp(len(h.of(o.member)) + 1)
	o.invoked, o.returned, o.view = h.tick(), h.tick(), &view{op: &o}
	if before != nil {
		o.view.before = before.view
	}
	h.operations = append(h.operations, &o)
	return &o
}

func write(member crypto.PublicKey, value string) operation {
	return operation{member: member, written: value}
}

func read(member, writer crypto.PublicKey, value string) operation {
	return operation{member: member, reads: []crypto.PublicKey{writer}, values: []string{value}}
}

func TestFigure3IsCausalButNotLinearizable(t *testing.T) {
	var h history
	w := h.then(write(alice, "u"), nil)
	h.then(read(bob, alice, "u"), h.then(read(bob, alice, ""), nil))
	check.OK(t, causal(h.operations))
	check.Equal(t, linearizable(h.operations), false)
	check.OK(t, h.commonView(w, []crypto.PublicKey{alice}, false))
	check.Fails(t, h.commonView(w, []crypto.PublicKey{alice, bob}, true), "another history")
}

func TestAnEffectWithoutItsCauseIsNotCausal(t *testing.T) {
	var h history
	for _, o := range []operation{write(alice, "cause"), read(bob, alice, "cause"), write(bob, "effect"), read(carol, bob, "effect")} {
		h.then(o, nil)
	}
	check.OK(t, causal(h.operations))
	last := h.then(read(carol, alice, ""), nil)
	check.Fails(t, causal(h.operations), `depends on "cause"`)
	last.values[0] = "invented"
	check.Fails(t, causal(h.operations), "nobody had written")
}

func TestACommonViewHoldsAllThatItsMembersDid(t *testing.T) {
	var h history
	both := []crypto.PublicKey{alice, bob}
	w := h.then(write(alice, "u"), nil)
	check.Fails(t, h.commonView(h.then(read(bob, alice, ""), w), both, true), "do not fit")

	h = history{}
	h.then(write(alice, "u"), nil)
	check.Fails(t, h.commonView(h.then(read(bob, alice, ""), nil), both, true), "lacks")
}

func TestForksJoinOnlyOnce(t *testing.T) {
	var h history
	first := h.then(write(alice, "u"), nil)
	second := h.then(write(alice, "v"), first)
	once := &view{before: h.then(read(bob, alice, ""), nil).view, op: first}
	check.Equal(t, check.Must(joins(second.view, once))(t), 1)
	_, err := joins(second.view, &view{before: once, op: second})
	check.Fails(t, err, "two forks join")
}
