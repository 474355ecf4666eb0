package faust

import (
	"errors"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/ustor"
)

const (
	purposeEndorse crypto.Purpose = "faust endorsement"
	purposeDisown  crypto.Purpose = "faust disowned"
)

// An Endorsement is the server's countersignature on a roster. An honest server
// endorses one roster of each length, and only once it is durable.
type Endorsement struct {
	_         struct{} `cbor:",toarray"`
	Head      ustor.RosterHead
	Signature crypto.Signature
}

// Endorse countersigns head.
func Endorse(scope crypto.Scope, server *crypto.Identity, head ustor.RosterHead) Endorsement {
	return Endorsement{Head: head, Signature: server.Sign(scope, purposeEndorse, codec.Marshal(head))}
}

// Verify reports whether server made the endorsement within scope.
func (e Endorsement) Verify(scope crypto.Scope, server crypto.PublicKey) bool {
	return server.Verify(scope, purposeEndorse, codec.Marshal(e.Head), e.Signature)
}

// A Claim is the latest that a member holds the server to. The member shows it
// on each new connection, and a server that has lost that state must disown it.
type Claim struct {
	_       struct{} `cbor:",toarray"`
	Roster  Endorsement
	Receipt ustor.Receipt
}

// Verify reports whether server signed all that the claim holds.
func (c Claim) Verify(scope crypto.Scope, server crypto.PublicKey) bool {
	return c.Roster.Verify(scope, server) && validReceipt(scope, server, c.Receipt)
}

func validReceipt(scope crypto.Scope, server crypto.PublicKey, r ustor.Receipt) bool {
	return len(r.Version) == 0 || r.Verify(scope, server)
}

// Disown signs that the server cannot extend the claim, which convicts it. The
// server must first verify the claim, and make sure that its state is current.
func (c Claim) Disown(scope crypto.Scope, server *crypto.Identity) crypto.Signature {
	return server.Sign(scope, purposeDisown, codec.Marshal(c))
}

// Disowned reports whether refusal is the server's signature from Disown, for a
// claim that the server had signed.
func (c Claim) Disowned(scope crypto.Scope, server crypto.PublicKey, refusal crypto.Signature) bool {
	return c.Verify(scope, server) && server.Verify(scope, purposeDisown, codec.Marshal(c), refusal)
}

// Claim returns the client's roster and maximal version, as the server signed them.
func (c *Client) Claim() Claim {
	endorsement, _ := c.roster.Endorsement(c.roster.Head().Length)
	return Claim{Roster: endorsement, Receipt: c.state.Max}
}

// Disowned takes in the server's refusal of a claim, and fails if it verifies.
func (c *Client) Disowned(claim Claim, refusal crypto.Signature) error {
	if err := c.Err(); err != nil {
		return err
	}
	return c.fail(proof{Lost: &lost{Claim: claim, Refusal: refusal}})
}

// Endorsed takes in an endorsement, and fails if the client's roster has
// another of the same length. One beyond the client's roster gives
// ustor.ErrRosterBehind.
func (c *Client) Endorsed(theirs Endorsement) error {
	if err := c.Err(); err != nil {
		return err
	}
	if !theirs.Verify(c.roster.Scope(), c.roster.Server()) {
		return errors.New("the roster lacks the server's signature")
	}
	ours, ok := c.roster.Endorsement(theirs.Head.Length)
	switch {
	case !ok:
		return ustor.ErrRosterBehind
	case ours.Head != theirs.Head:
		return c.fail(proof{Rosters: &[2]Endorsement{ours, theirs}})
	}
	return nil
}

// Contradiction returns evidence if a claim contradicts the roster or another claim,
// and otherwise nil. It lets a member judge a generation that it has left.
func Contradiction(roster Roster, claims ...Claim) Evidence {
	var proofs []proof
	for n, claim := range claims {
		if ours, ok := roster.Endorsement(claim.Roster.Head.Length); ok && ours.Head != claim.Roster.Head {
			proofs = append(proofs, proof{Rosters: &[2]Endorsement{ours, claim.Roster}})
		}
		for _, earlier := range claims[:n] {
			if forked(earlier.Receipt, claim.Receipt) {
				proofs = append(proofs, proof{Fork: &[2]ustor.Receipt{earlier.Receipt, claim.Receipt}})
			}
		}
	}
	for _, p := range proofs {
		if _, err := p.verify(roster); err == nil {
			return proofFormat.Encode(p)
		}
	}
	return nil
}
