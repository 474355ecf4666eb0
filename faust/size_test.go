package faust

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// padded returns a signed answer to i's next write whose reply is all padding.
func (m *team) padded(i ustor.Slot, size int) *exchange {
	check.OK(m.t, m.clients[i].Write([]byte("value")))
	submit, reply := m.clients[i].Pending(), make([]byte, size)
	receipt := ustor.Receipt{Request: crypto.Sum(submit), Reply: crypto.Sum(reply)}
	receipt.Signature = serverKey.Sign(m.roster.scope, "ustor receipt", codec.Marshal(receipt))
	return &exchange{Submit: submit, Answer: codec.Marshal(struct {
		_       struct{} `cbor:",toarray"`
		Reply   []byte
		Receipt ustor.Receipt
		Newer   *struct{}
	}{Reply: reply, Receipt: receipt})}
}

func TestTheLargestFaultReachesOthers(t *testing.T) {
	m := newTeam(t)
	sample := m.padded(bob, ustor.MaxFault)
	x := m.padded(alice, 2*ustor.MaxFault-len(sample.Submit)-len(sample.Answer))
	check.Equal(t, len(x.Submit)+len(x.Answer), ustor.MaxFault)
	_, err := m.clients[alice].Receive(x.Answer)
	m.convicted(alice, err, "malformed")
	m.convicted(carlos, m.probe(alice, carlos), "malformed")
}

func TestOversizedEvidenceStopsNobodyAndHidesNoFork(t *testing.T) {
	m := newTeam(t)
	evidence := Evidence(proofFormat.Encode(proof{Exchange: m.padded(carlos, 1<<20)}))
	check.Must(evidence.Verify(m.roster))(t)
	tell := func() error {
		_, err := m.clients[alice].Probed(m.forge(bob, probe{Claim: m.clients[bob].Claim(), Evidence: evidence}))
		return err
	}
	check.Is(t, tell(), ErrOversized)
	check.OK(t, m.clients[alice].Err())
	m.split()
	m.convicted(alice, tell(), "forked")
}

func TestPaddingBesideAProofIsDropped(t *testing.T) {
	m := newTeam(t)
	m.split()
	fork := proof{Fork: &[2]ustor.Receipt{m.clients[alice].Claim().Receipt, m.clients[bob].Claim().Receipt}}
	padded := proof{Fork: fork.Fork, Exchange: &exchange{Answer: make([]byte, 1<<20)}}
	_, err := m.clients[carlos].Probed(m.forge(bob, probe{Claim: m.clients[bob].Claim(), Evidence: proofFormat.Encode(padded)}))
	m.convicted(carlos, err, "forked")
	check.Equal(t, m.clients[carlos].Evidence(), proofFormat.Encode(fork))
}
