package sim

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/ustor"
)

const never = math.MaxInt32

// An operation is what a member really asked for and was really told. Registers
// go by their writer's key, as a slot means nothing across a fork of the roster.
type operation struct {
	member     crypto.PublicKey
	timestamp  ustor.Timestamp
	invocation invocation
	written    string
	reads      []crypto.PublicKey
	values     []string // as read

	invoked, returned int64
	view              *view // once it has returned
}

func (o *operation) isWrite() bool { return len(o.reads) == 0 }

func (o *operation) String() string {
	return fmt.Sprintf("operation %d of slot %d", o.timestamp, o.invocation.Member)
}

// A view is the paper's view history, as a path in the tree of all of them.
type view struct {
	before *view
	op     *operation
}

func (v *view) operations() (ops []*operation) {
	for ; v != nil; v = v.before {
		ops = append(ops, v.op)
	}
	slices.Reverse(ops)
	return ops
}

func (v *view) extends(prefix *view) bool {
	for v != nil && v != prefix {
		v = v.before
	}
	return v == prefix
}

func diverge(a, b *view) bool { return !a.extends(b) && !b.extends(a) }

// A history is the paper's σ.
type history struct {
	clock      int64
	operations []*operation // as invoked
	byHash     map[crypto.Hash]*operation
	views      map[crypto.Hash]*view // by digest
}

func newHistory() history {
	return history{byHash: map[crypto.Hash]*operation{}, views: map[crypto.Hash]*view{{}: nil}}
}

func (h *history) tick() int64 {
	h.clock++
	return h.clock
}

// invoked records d's pending operation. Two copies of a device that send the
// same bytes make one operation.
func (h *history) invoked(d *device) *operation {
	s := decode[submit](d.client.Pending())
	if o := h.byHash[s.Op.hash()]; o != nil && o.member == d.key() {
		return o
	}
	o := &operation{member: d.key(), timestamp: s.Op.Timestamp, invocation: s.Op, written: string(s.Value), invoked: h.tick(), returned: never}
	for _, j := range s.Op.Reads {
		o.reads = append(o.reads, d.roster.Members()[j].Key)
	}
	h.operations, h.byHash[s.Op.hash()] = append(h.operations, o), o
	return o
}

// returned records a result, and the view history in the answer that gave it.
func (h *history) returned(o *operation, result ustor.Result, answered []byte) error {
	o.returned, o.values = min(o.returned, h.tick()), nil
	for _, r := range result.Registers {
		o.values = append(o.values, string(r.Value))
	}
	r := decode[reply](decode[answer](answered).Reply)
	digest := r.Committed.Version.at(r.Last).Digest
	v, ok := h.views[digest]
	if !ok {
		return errors.New("a member accepted a version that nobody committed")
	}
	for _, op := range r.added(o.invocation) {
		hash := op.hash()
		if h.byHash[hash] == nil {
			return errors.New("a member accepted an operation that nobody invoked")
		}
		if digest = chain(digest, hash); h.views[digest] == nil {
			h.views[digest] = &view{before: v, op: h.byHash[hash]}
		}
		v = h.views[digest]
	}
	o.view = v
	return nil
}

func (h *history) of(member crypto.PublicKey) []*operation {
	return slices.DeleteFunc(slices.Clone(h.operations), func(o *operation) bool { return o.member != member })
}

// registers is the state of the functionality F.
type registers map[crypto.PublicKey]string

// apply is F's sequential specification. It leaves r unchanged.
func (r registers) apply(o *operation) (after registers, allowed bool) {
	if o.isWrite() {
		after = registers{}
		maps.Copy(after, r)
		after[o.member] = o.written
		return after, true
	}
	for n, value := range o.values {
		if r[o.reads[n]] != value {
			return r, false
		}
	}
	return r, true
}
