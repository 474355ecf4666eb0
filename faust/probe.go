package faust

import (
	"errors"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/ustor"
)

const purposeProbe crypto.Purpose = "faust probe"

// ErrForged marks a probe that is not signed by a member of this volume, or
// that holds something which the server did not sign. It never stops a client.
var ErrForged = errors.New("the probe's signatures do not check")

// ErrRemoved marks a probe from a member that has been removed, whose word no longer counts.
var ErrRemoved = errors.New("the probe's sender has been removed from the volume")

// A probe serves as all three of the paper's messages. PROBE and VERSION both
// carry the sender's maximal version, and FAILURE adds the evidence.
type probe struct {
	Claim    Claim    `cbor:"1,keyasint"`
	Evidence Evidence `cbor:"2,keyasint,omitempty"`
}

type signedProbe struct {
	_         struct{} `cbor:",toarray"`
	From      crypto.PublicKey
	Body      []byte
	Signature crypto.Signature
}

var probeFormat = codec.Format[probe]{Name: "faust probe", Number: 1}

// Probe returns a signed message for any other member, to be carried by any
// means but the server. Sending it vouches for its version, so Save first.
func (c *Client) Probe() []byte {
	return SignProbe(c.roster.Scope(), c.identity, c.Claim(), c.state.Evidence)
}

// SignProbe is Probe for a member that has no Client any more, as in a generation that it has left.
func SignProbe(scope crypto.Scope, member *crypto.Identity, claim Claim, evidence Evidence) []byte {
	body := probeFormat.Encode(probe{Claim: claim, Evidence: evidence})
	return codec.Marshal(signedProbe{From: member.Public(), Body: body, Signature: member.Sign(scope, purposeProbe, body)})
}

// SharedRoster returns how many roster entries member j is known to hold. A
// probe for j needs the later ones sent along.
func (c *Client) SharedRoster(j ustor.Slot) uint32 { return c.state.Peers[j].Roster }

// Probed takes in another member's probe, and returns that member. The caller
// has first extended the roster with the entries that came with it. Probes may
// come late, twice or out of order.
func (c *Client) Probed(message []byte) (ustor.Slot, error) {
	from, claim, evidence, err := OpenProbe(c.roster, message)
	if err != nil {
		return 0, err
	}
	if err := c.Err(); err != nil {
		return from, err
	}
	err = c.crossCheck(probe{Claim: claim, Evidence: evidence})
	if _, removed := c.roster.Removed(c.roster.Head(), from); removed && c.Err() == nil {
		err = ErrRemoved
	}
	if err == nil {
		err = c.compare(claim.Receipt)
	}
	if err == nil {
		c.heard(from, claim.Receipt.Version, claim.Roster.Head)
	}
	return from, err
}

// crossCheck looks for proof against the server. That rests on the server's
// signatures alone, so it counts whoever brings it, and whatever roster they hold.
func (c *Client) crossCheck(p probe) error {
	var accusation error
	if len(p.Evidence) > 0 {
		if accusation = c.convict(p.Evidence); errors.Is(accusation, ErrFailed) {
			return accusation
		}
	}
	if err := c.comparable(p.Claim.Receipt); err != nil {
		return err
	}
	if err := c.Endorsed(p.Claim.Roster); err != nil {
		return err
	}
	if accusation != nil && !errors.Is(accusation, ErrOversized) {
		return ErrForged
	}
	return accusation
}

// OpenProbe checks that a member on the roster has signed a probe, and the server its
// claim. It does not check the evidence, and changes nothing.
func OpenProbe(roster ustor.Roster, message []byte) (from ustor.Slot, claim Claim, evidence Evidence, err error) {
	scope := roster.Scope()
	signed, err := codec.Canonical[signedProbe](message)
	if err != nil || !signed.From.Verify(scope, purposeProbe, signed.Body, signed.Signature) {
		return 0, claim, nil, ErrForged
	}
	p, err := probeFormat.Canonical(signed.Body)
	if err != nil {
		return 0, claim, nil, err
	}
	for ; ; from++ {
		key, filled := roster.Key(roster.Head(), from)
		if !filled {
			return 0, claim, nil, ErrForged
		}
		if key == signed.From && p.Claim.Verify(scope, roster.Server()) {
			return from, p.Claim, p.Evidence, nil
		}
	}
}
