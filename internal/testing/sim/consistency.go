package sim

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/ustor"
)

var model = porcupine.Model{
	Init: func() any { return registers{} },
	Step: func(state, input, _ any) (bool, any) {
		after, allowed := state.(registers).apply(input.(*operation))
		return allowed, after
	},
	Equal: func(a, b any) bool { return maps.Equal(a.(registers), b.(registers)) },
}

// linearizable is Definition 2. A write that never returned may take effect at any later time.
func linearizable(ops []*operation) bool {
	var calls []porcupine.Operation
	for _, o := range ops {
		if o.isWrite() || o.returned != never {
			calls = append(calls, porcupine.Operation{Input: o, Call: o.invoked, Return: o.returned})
		}
	}
	return porcupine.CheckOperations(model, calls)
}

// A past holds, for each member, its latest write that causally precedes some operation.
type past map[crypto.PublicKey]*operation

func (p past) add(write *operation) {
	if known := p[write.member]; known == nil || known.timestamp < write.timestamp {
		p[write.member] = write
	}
}

// causal is Definition 3, from the values alone. As a register has one writer,
// it holds exactly if each read returns the latest write in its causal past.
func causal(ops []*operation) error {
	effect := func(o *operation) int64 { // when others can first depend on it
		if o.isWrite() {
			return o.invoked
		}
		return o.returned
	}
	members, writes := map[crypto.PublicKey]past{}, map[string]past{"": nil}
	for _, o := range slices.SortedFunc(slices.Values(ops), func(a, b *operation) int { return cmp.Compare(effect(a), effect(b)) }) {
		if members[o.member] == nil {
			members[o.member] = past{}
		}
		if mine := members[o.member]; o.isWrite() {
			mine.add(o)
			writes[o.written] = maps.Clone(mine)
		} else if err := mine.read(o, writes); err != nil {
			return err
		}
	}
	return nil
}

func (p past) read(o *operation, writes map[string]past) error {
	for _, value := range o.values {
		before, ok := writes[value]
		if !ok {
			return fmt.Errorf("%v reads %q, which nobody had written", o, value)
		}
		for _, write := range before {
			p.add(write)
		}
	}
	for n, value := range o.values {
		if latest := cmp.Or(p[o.reads[n]], &operation{}); latest.written != value {
			return fmt.Errorf("%v reads %q, and depends on %q", o, value, latest.written)
		}
	}
	return nil
}

// commonView checks property 6 for an operation that is stable with the given
// members. The sequence π is its view history, and τ ends with π's last invocation.
func (h *history) commonView(o *operation, members []crypto.PublicKey, all bool) error {
	sequence, state := o.view.operations(), registers{}
	counts, end := map[crypto.PublicKey]ustor.Timestamp{}, int64(0)
	for _, p := range sequence {
		var allowed bool
		if state, allowed = state.apply(p); !allowed && slices.Contains(members, p.member) {
			return fmt.Errorf("%v read values that do not fit the common view", p)
		}
		if counts[p.member]++; counts[p.member] != p.timestamp {
			return fmt.Errorf("the common view has %v out of turn", p)
		}
		end = max(end, p.invoked)
	}
	for _, p := range h.operations {
		switch {
		case !slices.Contains(members, p.member) || p.returned == never:
		case p.returned < end && p.timestamp > counts[p.member]:
			return fmt.Errorf("the common view lacks %v", p)
		case diverge(p.view, o.view):
			return fmt.Errorf("%v was shown another history", p)
		}
	}
	if all && !linearizable(sequence) {
		return fmt.Errorf("the history up to %v is not linearizable", o)
	}
	return nil
}

// joins counts the operations that two views have in common after they diverge.
// Definition 6 allows one of each member.
func joins(a, b *view) (n int, err error) {
	theirs := map[*operation]*view{}
	for ; b != nil; b = b.before {
		theirs[b.op] = b
	}
	joined := map[crypto.PublicKey]bool{}
	for ; a != nil; a = a.before {
		if there := theirs[a.op]; there != nil && there != a {
			if joined[a.op.member] {
				return 0, fmt.Errorf("two forks join in %v and in a later one", a.op)
			}
			joined[a.op.member] = true
		}
	}
	return len(joined), nil
}
