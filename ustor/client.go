package ustor

import (
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
)

// ErrStale means that the server showed the member's own signature on an
// operation that it does not remember: the device was restored or cloned.
var ErrStale = errors.New("this device has signed operations that it does not remember")

// A Client is one member's side of the protocol (Algorithm 1).
//
// An operation starts with Write or Read and ends with Receive. Make the result
// of Save durable after each of them, before sending Pending or Commit and
// before using a Result. After a crash or a lost connection, send Pending again.
type Client struct {
	roster   Roster
	slot     Slot
	identity *crypto.Identity
	state    clientState
}

type clientState struct {
	Last      invocation   `cbor:"1,keyasint"` // the last completed operation
	Commit    commit       `cbor:"2,keyasint"` // and its COMMIT, which holds (V_i, M_i)
	Pending   []byte       `cbor:"3,keyasint"` // the SUBMIT that awaits its answer
	PendingOp invocation   `cbor:"4,keyasint"`
	Scope     crypto.Scope `cbor:"5,keyasint"`
}

var clientFormat = codec.Format[clientState]{Name: "ustor client", Number: 1}

// A Result is what a completed operation returns.
type Result struct {
	Timestamp Timestamp
	Receipt   Receipt    // holds the operation's version
	Registers []Register // as asked for; none for a write
}

// A Register is the outcome of reading one register.
type Register struct {
	Slot    Slot
	Value   []byte     // empty if never written
	Mark    Mark       // of its writer
	Version Version    // the largest that its writer has committed
	Roster  RosterHead // which its writer held at that version
}

// NewClient resumes from what Save returned, or starts afresh if saved is empty.
func NewClient(roster Roster, slot Slot, identity *crypto.Identity, saved []byte) (*Client, error) {
	if key, ok := roster.Key(roster.Head(), slot); !ok || slot >= MaxSlots || key != identity.Public() {
		return nil, fmt.Errorf("slot %d does not belong to this key", slot)
	}
	c := &Client{roster: roster, slot: slot, identity: identity, state: clientState{Scope: roster.Scope()}}
	if len(saved) == 0 {
		return c, nil
	}
	var err error
	if c.state, err = clientFormat.Decode(saved); err != nil {
		return nil, err
	}
	if c.state.Scope != roster.Scope() {
		return nil, errors.New("the saved state belongs to another volume or generation")
	}
	return c, nil
}

// Save returns the client's whole state.
func (c *Client) Save() []byte { return clientFormat.Encode(c.state) }

// Timestamp returns that of the last completed operation.
func (c *Client) Timestamp() Timestamp { return c.state.Last.Timestamp }

// Write starts writing value to the member's register (lines 11–15).
func (c *Client) Write(value []byte) error {
	if len(value) == 0 || len(value) > MaxValue {
		return fmt.Errorf("a register holds 1 to %d bytes, not %d", MaxValue, len(value))
	}
	return c.begin(nil, value, hashValue(value))
}

// Read starts reading the given registers, all at one instant (lines 24–27).
func (c *Client) Read(slots ...Slot) error {
	if len(slots) == 0 {
		return errors.New("a read needs a register")
	}
	if err := validReads(c.roster, c.roster.Head(), slots); err != nil {
		return err
	}
	return c.begin(slots, nil, c.state.Last.ValueHash)
}

func validReads(roster Roster, head RosterHead, slots []Slot) error {
	if len(slots) > MaxReads {
		return fmt.Errorf("an operation reads at most %d registers, not %d", MaxReads, len(slots))
	}
	for _, slot := range slots {
		if _, ok := roster.Key(head, slot); !ok {
			return fmt.Errorf("there is no register %d", slot)
		}
	}
	return nil
}

func (c *Client) begin(reads []Slot, value []byte, valueHash crypto.Hash) error {
	if c.Pending() != nil {
		return errors.New("an operation is still pending")
	}
	op := invocation{Member: c.slot, Timestamp: c.Timestamp() + 1, Reads: reads, ValueHash: valueHash, Roster: c.roster.Head()}
	op.Signature = c.sign(purposeSubmit, op.signed())
	c.state.PendingOp = op
	c.state.Pending = codec.Marshal(submit{
		Op:       op,
		Value:    value,
		Data:     c.sign(purposeData, dataSigned(op.Timestamp, valueHash)),
		Previous: c.state.Commit,
	})
	return nil
}

func (c *Client) sign(purpose crypto.Purpose, message []byte) crypto.Signature {
	return c.identity.Sign(c.state.Scope, purpose, message)
}

// Pending returns the SUBMIT message of the unfinished operation, or nil.
func (c *Client) Pending() []byte {
	if len(c.state.Pending) == 0 {
		return nil
	}
	return c.state.Pending
}

// Receive completes the pending operation with the server's answer (lines
// 16–18 and 28–31). On any error the client is unchanged. After a *Fault or
// ErrStale the caller must stop. Any other error proves nothing: the caller
// may submit again.
func (c *Client) Receive(answered []byte) (Result, error) {
	if c.Pending() == nil {
		return Result{}, errors.New("no operation is pending")
	}
	a, err := codec.Canonical[answer](answered)
	if err != nil {
		return Result{}, err
	}
	if a.Newer != nil {
		return Result{}, c.judge(*a.Newer)
	}
	s, r, err := audit(c.roster, c.state.Pending, answered, a)
	if f, ok := errors.AsType[*Fault](err); ok && len(f.Submit)+len(f.Answer) > MaxFault {
		// Stopping on it would leave the others unwarned. The server gains nothing, as it could have kept silent.
		err = fmt.Errorf("%s, which is too large to pass on as proof; tell its operator, or move the volume to another server", f.Error())
	}
	if err != nil {
		return Result{}, err
	}
	committed := signedVersion{Version: a.Receipt.Version, Roster: r.Roster}
	committed.Signature = c.sign(purposeCommit, committed.signed())
	digest := committed.Version.at(c.slot).Digest
	c.state = clientState{Scope: c.state.Scope, Last: s.Op, Commit: commit{Committed: committed, Proof: c.sign(purposeProof, digest[:])}}

	result := Result{Timestamp: s.Op.Timestamp, Receipt: a.Receipt}
	for n, j := range s.Op.Reads {
		read := Register{Slot: j, Value: r.Registers[n].Memory.Value, Mark: r.Registers[n].Memory.mark()}
		if signed := r.Registers[n].Committed; len(signed.Version) > 0 {
			read.Version, read.Roster = signed.Version, signed.Roster
		}
		result.Registers = append(result.Registers, read)
	}
	return result, nil
}

// judge decides whether op shows that the device is stale. A SUBMIT is durable
// before it is sent, so a sound device remembers whatever it has signed.
func (c *Client) judge(op invocation) error {
	forgotten := op.Timestamp > c.state.PendingOp.Timestamp
	for _, known := range []invocation{c.state.Last, c.state.PendingOp} {
		forgotten = forgotten || op.Timestamp == known.Timestamp && op.hash() != known.hash()
	}
	if forgotten && c.identity.Public().Verify(c.roster.Scope(), purposeSubmit, op.signed(), op.Signature) {
		return ErrStale
	}
	return errors.New("the server calls this device stale, without proof")
}

// Commit returns the COMMIT message of the last completed operation, or nil
// (lines 19 and 32). Losing it is harmless, as the next SUBMIT carries it too.
func (c *Client) Commit() []byte {
	if c.Timestamp() == 0 {
		return nil
	}
	return codec.Marshal(c.state.Commit)
}
