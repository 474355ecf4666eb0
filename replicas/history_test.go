package replicas

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// An operation is a read or a write. Each write has a value of its own, and the
// register starts out empty.
type operation struct {
	write      bool
	value      string
	start, end int64
}

// never is the end of an operation whose process crashed.
const never = math.MaxInt64

type history []*operation

func (h *history) write(w *world, value string, do func() error) error {
	op := &operation{true, value, w.step(), never}
	*h = append(*h, op)
	err := do()
	if err == nil {
		op.end = w.step()
	}
	return err
}

func (h *history) read(w *world, do func() ([]byte, error)) error {
	start := w.step()
	value, err := do()
	if err == nil {
		*h = append(*h, &operation{false, string(value), start, w.step()})
	}
	return err
}

// regular checks that there is one order of the writes, true to real time, in which
// each read returns the last write that ended before it began, or a later one that
// began before it ended.
func (h history) regular() error {
	writes := append(slices.DeleteFunc(slices.Clone(h), func(op *operation) bool { return !op.write }), &operation{write: true})
	// A write must follow all others that ended before this time.
	follows := map[*operation]int64{}
	for _, op := range h {
		i := slices.IndexFunc(writes, func(w *operation) bool { return w.value == op.value })
		if i < 0 || writes[i].start > op.end {
			return fmt.Errorf("a read returned %.20q, which had not been written", op.value)
		}
		follows[writes[i]] = max(follows[writes[i]], op.start)
	}
	for len(writes) > 0 {
		first := slices.IndexFunc(writes, func(w *operation) bool {
			return !slices.ContainsFunc(writes, func(other *operation) bool { return other != w && other.end < follows[w] })
		})
		if first < 0 {
			return errors.New("a read returned a value that had been overwritten")
		}
		writes = slices.Delete(writes, first, first+1)
	}
	return nil
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(*operation)
		return op.write || op.value == state, op.value
	},
}

func (h history) atomic() error {
	var ops []porcupine.Operation
	for _, op := range h {
		ops = append(ops, porcupine.Operation{Input: op, Call: op.start, Return: op.end})
	}
	if !porcupine.CheckOperations(register, ops) {
		return errors.New("the history is not linearizable")
	}
	return nil
}

func TestCheckers(t *testing.T) {
	t.Parallel()
	write := func(value string, start, end int64) *operation { return &operation{true, value, start, end} }
	read := func(value string, start, end int64) *operation { return &operation{false, value, start, end} }
	for name, c := range map[string]struct {
		history
		regular, atomic bool
	}{
		"in turn":            {history{read("", 1, 2), write("a", 3, 4), read("a", 5, 6)}, true, true},
		"unfinished write":   {history{write("a", 1, never), read("", 2, 3), read("a", 4, 5)}, true, true},
		"new, then old":      {history{write("a", 1, 9), read("a", 2, 3), read("", 4, 5)}, true, false},
		"overwritten":        {history{write("a", 1, 2), write("b", 3, 4), read("a", 5, 6)}, false, false},
		"initial after all":  {history{write("a", 1, 2), read("", 3, 4)}, false, false},
		"from the future":    {history{read("a", 1, 2), write("a", 3, 4)}, false, false},
		"invented":           {history{read("a", 1, 2)}, false, false},
		"readers who differ": {history{write("a", 1, 3), write("b", 2, 4), read("a", 5, 7), read("b", 6, 8)}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			check.Equal(t, []bool{c.history.regular() == nil, c.history.atomic() == nil}, []bool{c.regular, c.atomic})
		})
	}
}
