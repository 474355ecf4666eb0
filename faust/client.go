package faust

import (
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/ustor"
)

// ErrFailed is the paper's fail: the server is proven faulty, and
// [Client.Evidence] returns the proof.
var ErrFailed = errors.New("the server is proven faulty")

// ErrAhead marks a version with operations of this member that it does not
// remember. It stops nothing: if the device is stale, its next operation gets
// the proof from the server.
var ErrAhead = errors.New("others have seen operations of this device that it does not remember; if it was restored from a backup or cloned, connecting to the server will show that")

// A Roster is a ustor.Roster whose every state the server has endorsed.
type Roster interface {
	ustor.Roster
	// Endorsement returns the server's signature on the first length entries.
	Endorsement(length uint32) (Endorsement, bool)
}

// A Client is one member's side of the protocol. It is not safe for concurrent use.
//
// The rules of [ustor.Client] on what must be durable apply to Save. Save also
// before sending a probe, and before acting on Stable or on a failure.
type Client struct {
	roster   Roster
	slot     ustor.Slot
	identity *crypto.Identity
	ustor    *ustor.Client
	state    state
}

type state struct {
	Ustor     []byte              `cbor:"1,keyasint"`
	Max       ustor.Receipt       `cbor:"2,keyasint"` // VER[max]
	Peers     map[ustor.Slot]peer `cbor:"3,keyasint"`
	NextDummy ustor.Slot          `cbor:"5,keyasint"`
	Evidence  Evidence            `cbor:"6,keyasint,omitempty"`
	Stale     bool                `cbor:"7,keyasint,omitempty"`
	Returned  ustor.Timestamp     `cbor:"8,keyasint"` // lags USTOR's if the last operation failed the comparability check
	Finding   string              `cbor:"9,keyasint,omitempty"`
}

// A peer is all that is kept of VER[j]. Each VER[j] is known to be at most
// VER[max], so later versions need comparing with that one alone.
type peer struct {
	_      struct{}        `cbor:",toarray"`
	Seen   ustor.Timestamp // V_j[i]
	Roster uint32          // how many roster entries j is known to hold
}

var stateFormat = codec.Format[state]{Name: "faust client", Number: 1}

// NewClient resumes from what Save returned, or starts afresh if saved is empty.
func NewClient(roster Roster, slot ustor.Slot, identity *crypto.Identity, saved []byte) (*Client, error) {
	c := &Client{roster: roster, slot: slot, identity: identity}
	var err error
	if len(saved) > 0 {
		if c.state, err = stateFormat.Decode(saved); err != nil {
			return nil, err
		}
	}
	if c.state.Peers == nil {
		c.state.Peers = map[ustor.Slot]peer{}
	}
	if c.ustor, err = ustor.NewClient(roster, slot, identity, c.state.Ustor); err != nil {
		return nil, err
	}
	return c, nil
}

// Save returns the client's whole state.
func (c *Client) Save() []byte {
	c.state.Ustor = c.ustor.Save()
	return stateFormat.Encode(c.state)
}

// Err returns why the client has stopped for good: an error that wraps
// ErrFailed or ustor.ErrStale. It is nil while the client runs.
func (c *Client) Err() error {
	switch {
	case len(c.state.Evidence) > 0:
		return fmt.Errorf("%w: %s", ErrFailed, c.state.Finding)
	case c.state.Stale:
		return ustor.ErrStale
	}
	return nil
}

// Write starts writing the member's register.
func (c *Client) Write(value []byte) error {
	if err := c.Err(); err != nil {
		return err
	}
	return c.ustor.Write(value)
}

// Read starts reading the given registers.
func (c *Client) Read(slots ...ustor.Slot) error {
	if err := c.Err(); err != nil {
		return err
	}
	return c.ustor.Read(slots...)
}

// DummyRead starts a read of as many registers as one operation allows, taking
// them in turn. Repeated, it makes operations stable without hints.
func (c *Client) DummyRead() error {
	var slots []ustor.Slot
	next := c.state.NextDummy
	for ; len(slots) < ustor.MaxReads && c.filled(next); next++ {
		slots = append(slots, next)
	}
	if err := c.Read(slots...); err != nil {
		return err
	}
	if !c.filled(next) {
		next = 0
	}
	c.state.NextDummy = next
	return nil
}

func (c *Client) filled(slot ustor.Slot) bool {
	_, ok := c.roster.Key(c.roster.Head(), slot)
	return ok
}

// Pending returns the SUBMIT message of the unfinished operation, or nil.
func (c *Client) Pending() []byte { return c.ustor.Pending() }

// Commit returns the COMMIT message of the last completed operation, or nil. A
// client that has stopped commits nothing: it may have refused that version.
func (c *Client) Commit() []byte {
	if c.Err() != nil {
		return nil
	}
	return c.ustor.Commit()
}

// Receive completes the pending operation with the server's answer. After an
// error, Err tells whether the client has stopped or may submit again.
func (c *Client) Receive(answer []byte) (ustor.Result, error) {
	if err := c.Err(); err != nil {
		return ustor.Result{}, err
	}
	result, err := c.ustor.Receive(answer)
	if fault, ok := errors.AsType[*ustor.Fault](err); ok {
		return ustor.Result{}, c.fail(proof{Exchange: &exchange{Submit: fault.Submit, Answer: fault.Answer}})
	}
	if err != nil {
		c.state.Stale = errors.Is(err, ustor.ErrStale)
		return ustor.Result{}, err
	}
	if err := c.compare(result.Receipt); err != nil {
		return ustor.Result{}, err
	}
	c.state.Returned = result.Timestamp
	for _, r := range result.Registers { // each is below the operation's own version (line 51)
		c.heard(r.Slot, r.Version, r.Roster)
	}
	return result, nil
}

// Hint takes in the server's news that a member has committed a version, and
// returns that member. A hint that does not verify proves nothing.
func (c *Client) Hint(message []byte) (ustor.Slot, error) {
	if err := c.Err(); err != nil {
		return 0, err
	}
	hint, err := ustor.VerifyHint(c.roster, message)
	if err != nil {
		return 0, err
	}
	if err := c.compare(hint.Receipt); err != nil {
		return 0, err
	}
	c.heard(hint.Slot, hint.Receipt.Version, hint.Roster)
	return hint.Slot, nil
}

// Witness takes in a receipt that the member learned of by other means. A
// newcomer passes its inviter's, and then cannot be started on a fork.
func (c *Client) Witness(receipt ustor.Receipt) error {
	if err := c.Err(); err != nil {
		return err
	}
	if !validReceipt(c.roster.Scope(), c.roster.Server(), receipt) {
		return errors.New("the receipt lacks the server's signature")
	}
	return c.compare(receipt)
}

// compare is the comparability check, for a receipt that has been verified.
//
// VER[max] never holds an operation that the member has yet to submit. So its
// next operation has to extend VER[max], and a server and a member who lie
// together cannot cover a fork with a version from the far future.
func (c *Client) compare(receipt ustor.Receipt) error {
	if err := c.comparable(receipt); err != nil {
		return err
	}
	submitted := c.ustor.Timestamp()
	if c.Pending() != nil {
		submitted++
	}
	if receipt.Version.Timestamp(c.slot) > submitted {
		return ErrAhead
	}
	if !receipt.Version.LessEq(c.state.Max.Version) {
		c.state.Max = receipt
	}
	return nil
}

func (c *Client) comparable(receipt ustor.Receipt) error {
	if ours := c.state.Max; forked(ours, receipt) {
		return c.fail(proof{Fork: &[2]ustor.Receipt{ours, receipt}})
	}
	return nil
}

// heard records a version that member j signed, and that is at most VER[max].
func (c *Client) heard(j ustor.Slot, version ustor.Version, roster ustor.RosterHead) {
	p := c.state.Peers[j]
	p.Seen = max(p.Seen, version.Timestamp(c.slot))
	if c.roster.Has(roster) {
		p.Roster = max(p.Roster, roster.Length)
	}
	c.state.Peers[j] = p
}

func (c *Client) fail(p proof) error { return c.convict(proofFormat.Encode(p)) }

// convict is the only way to fail, so a client never stops on evidence that a
// stranger would not accept, or that it cannot pass on.
func (c *Client) convict(evidence Evidence) error {
	finding, err := evidence.Verify(c.roster)
	if err == nil {
		evidence, err = evidence.portable()
	}
	if err != nil {
		return err
	}
	c.state.Evidence, c.state.Finding = evidence, finding
	return c.Err()
}

// Timestamp returns that of the member's last completed operation.
func (c *Client) Timestamp() ustor.Timestamp { return c.state.Returned }

// Stable returns W[j]: the member's operations up to this timestamp are stable
// with member j.
func (c *Client) Stable(j ustor.Slot) ustor.Timestamp {
	if j == c.slot {
		return c.Timestamp()
	}
	return min(c.state.Peers[j].Seen, c.Timestamp())
}

// Evidence returns the proof behind ErrFailed, or nil.
func (c *Client) Evidence() Evidence { return c.state.Evidence }
