package faust

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// A hoard is all that members could have kept from an honest server.
type hoard struct {
	exchanges    []exchange
	receipts     []ustor.Receipt
	endorsements []Endorsement
}

// collect runs a volume whose roster grows, and in which bob has a clone.
func (h *hoard) collect(m *team, entry string) {
	clone := check.Must(NewClient(m.rosters[bob], bob, keyOf(bob), nil))(m.t)
	operate := func(i ustor.Slot, c *Client, begun error) {
		check.OK(m.t, begun)
		x := exchange{Submit: c.Pending(), Answer: check.Must(m.server.Submit(i, c.Pending()))(m.t).Answer()}
		result, _ := c.Receive(x.Answer)
		h.exchanges, h.receipts = append(h.exchanges, x), append(h.receipts, result.Receipt)
		h.endorsements = append(h.endorsements, c.Claim().Roster)
	}
	for range 2 {
		operate(bob, m.clients[bob], m.clients[bob].Write([]byte(entry)))
		operate(alice, m.clients[alice], m.clients[alice].DummyRead())
		for _, r := range append(m.rosters, m.roster) {
			r.entries += entry
		}
	}
	operate(bob, clone, clone.DummyRead())
}

// proofs returns every way to put two of the hoard's items together.
func (h *hoard) proofs() (all []proof) {
	for a := range h.receipts {
		for b := range h.receipts {
			claim := Claim{Roster: h.endorsements[a], Receipt: h.receipts[b]}
			all = append(all,
				proof{Fork: &[2]ustor.Receipt{h.receipts[a], h.receipts[b]}},
				proof{Rosters: &[2]Endorsement{h.endorsements[a], h.endorsements[b]}},
				proof{Exchange: &exchange{Submit: h.exchanges[a].Submit, Answer: h.exchanges[b].Answer}},
				proof{Lost: &lost{Claim: claim, Refusal: claim.Receipt.Signature}},
				proof{Lost: &lost{Claim: claim, Refusal: claim.Disown(crypto.Scope{}, keyOf(bob))}},
			)
		}
	}
	return all
}

// The same members use the same server for two generations, whose histories and
// rosters would be forks of each other.
func TestAllMembersTogetherCannotConvictAnHonestServer(t *testing.T) {
	var h hoard
	m := newTeam(t)
	h.collect(m, "a")
	h.collect(newTeamOf(t, 3, crypto.Scope{Generation: crypto.Hash{1}}), "b")
	for _, p := range append(h.proofs(), proof{}) {
		if finding, err := Evidence(proofFormat.Encode(p)).Verify(m.roster); err == nil || finding != "" {
			t.Fatalf("%+v convicts: %s", p, finding)
		}
	}
}

func TestAFailedCheckIsEvidence(t *testing.T) {
	m := newTeam(t)
	c := m.clients[alice]
	m.write(carlos)
	m.roster.entries, m.rosters[alice].entries = "fr", "fr"
	_, err := m.complete(alice, c.DummyRead())
	m.convicted(alice, err, "removed member")

	_, err = c.Evidence().Verify(m.rosters[bob])
	check.Is(t, err, ustor.ErrRosterBehind)
	m.rosters[bob].entries = "fr"
	m.convicted(bob, m.probe(alice, bob), "removed member")
}

func TestEvidenceOfALaterFormatSaysSo(t *testing.T) {
	later := codec.Format[proof]{Name: proofFormat.Name, Number: proofFormat.Number + 1}
	_, err := Evidence(later.Encode(proof{})).Verify(newTeam(t).roster)
	check.Is(t, err, codec.ErrNewer)
}

func FuzzEvidence(f *testing.F) {
	var h hoard
	m := newTeam(f)
	h.collect(m, "a")
	for _, p := range h.proofs()[:10] {
		f.Add(proofFormat.Encode(p))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if finding, err := Evidence(data).Verify(m.roster); err == nil {
			t.Fatal("an honest server is convicted:", finding)
		}
	})
}
