package faust

import (
	"errors"
	"fmt"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/ustor"
)

// Evidence is a proof that a server broke the protocol. It rests on the
// server's own signatures: no member, nor all of them together, can make one
// against an honest server.
type Evidence []byte

// A proof has one of its fields set.
type proof struct {
	Fork     *[2]ustor.Receipt `cbor:"1,keyasint,omitempty"`
	Exchange *exchange         `cbor:"2,keyasint,omitempty"`
	Lost     *lost             `cbor:"3,keyasint,omitempty"`
	Rosters  *[2]Endorsement   `cbor:"4,keyasint,omitempty"`
}

type exchange struct {
	_              struct{} `cbor:",toarray"`
	Submit, Answer []byte
}

type lost struct {
	_       struct{} `cbor:",toarray"`
	Claim   Claim
	Refusal crypto.Signature
}

var proofFormat = codec.Format[proof]{Name: "faust evidence", Number: 1}

var errUnsigned = errors.New("the evidence lacks the server's signature")

// Verify checks the evidence against the server that roster names, and says
// what that server did. It needs no secrets.
func (e Evidence) Verify(roster ustor.Roster) (finding string, err error) {
	p, err := proofFormat.Canonical(e)
	if err != nil {
		return "", err
	}
	if finding, err = p.verify(roster); err != nil {
		return "", err
	}
	return finding, nil
}

// maxEvidence leaves room for the largest fault that a client finds by itself.
const maxEvidence = ustor.MaxFault + 1<<10

// ErrOversized marks sound evidence that stops no client, as it could not warn the others with it.
var ErrOversized = errors.New("the probe proves the server faulty, with evidence that is too large for this device to pass on; " +
	"its sender can print that with `faustfs evidence export`, and an admin should move everyone on with `faustfs recover`")

// portable returns the part of sound evidence that Verify goes by, if that can be passed on.
func (e Evidence) portable() (Evidence, error) {
	p, _ := proofFormat.Canonical(e)
	switch {
	case p.Fork != nil:
		p = proof{Fork: p.Fork}
	case p.Rosters != nil:
		p = proof{Rosters: p.Rosters}
	case p.Lost != nil:
		p = proof{Lost: p.Lost}
	}
	if e = proofFormat.Encode(p); len(e) > maxEvidence {
		return nil, ErrOversized
	}
	return e, nil
}

func (p proof) verify(roster ustor.Roster) (string, error) {
	scope, server := roster.Scope(), roster.Server()
	switch {
	case p.Fork != nil:
		return "it forked the history: it signed two versions of which neither extends the other",
			verifyFork(scope, server, p.Fork[0], p.Fork[1])
	case p.Rosters != nil:
		return "it forked the roster: it signed two different lists of members",
			verifyRosters(scope, server, p.Rosters[0], p.Rosters[1])
	case p.Lost != nil:
		return "it lost history that it had acknowledged, as after a restore from backup, and signed that it did",
			p.Lost.verify(scope, server)
	case p.Exchange != nil:
		return p.Exchange.verify(roster)
	}
	return "", errors.New("the evidence is empty")
}

func forked(a, b ustor.Receipt) bool {
	return !a.Version.LessEq(b.Version) && !b.Version.LessEq(a.Version)
}

func verifyFork(scope crypto.Scope, server crypto.PublicKey, a, b ustor.Receipt) error {
	if !a.Verify(scope, server) || !b.Verify(scope, server) {
		return errUnsigned
	}
	if !forked(a, b) {
		return errors.New("the two versions in the evidence agree")
	}
	return nil
}

func verifyRosters(scope crypto.Scope, server crypto.PublicKey, a, b Endorsement) error {
	if !a.Verify(scope, server) || !b.Verify(scope, server) {
		return errUnsigned
	}
	if a.Head.Length != b.Head.Length || a.Head.Hash == b.Head.Hash {
		return errors.New("the two rosters in the evidence do not contradict each other")
	}
	return nil
}

func (l *lost) verify(scope crypto.Scope, server crypto.PublicKey) error {
	if !l.Claim.Disowned(scope, server, l.Refusal) {
		return errUnsigned
	}
	return nil
}

func (x *exchange) verify(roster ustor.Roster) (string, error) {
	err := ustor.Audit(roster, x.Submit, x.Answer)
	if fault, ok := errors.AsType[*ustor.Fault](err); ok {
		return fault.Error(), nil
	}
	if err != nil {
		return "", fmt.Errorf("the evidence proves nothing: %w", err)
	}
	return "", errors.New("the answer in the evidence is a correct one")
}
