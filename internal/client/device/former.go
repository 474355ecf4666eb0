package device

import (
	"errors"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// convicting returns evidence against the server of the rosters, with the roster that
// it checks against: what a member has brought, or else two claims that contradict each other.
func convicting(rosters []*roster.Roster, brought faust.Evidence, claims []faust.Claim) (*roster.Roster, faust.Evidence) {
	for _, r := range rosters {
		if _, err := brought.Verify(r); err == nil {
			return r, brought
		}
		all := slices.Clone(claims)
		for _, other := range rosters {
			if parting, ok := other.Endorsement(r.Common(other) + 1); ok {
				all = append(all, faust.Claim{Roster: parting})
			}
		}
		if evidence := faust.Contradiction(r, all...); evidence != nil {
			return r, evidence
		}
	}
	return nil, nil
}

// judgeFormer holds all that the device knows of another generation than the present one
// against its server, along with what a member has brought. An error of kind Failed
// says that the server was convicted after the device had left it, which halts nothing.
// The caller holds d.mu.
func (d *Device) judgeFormer(scope crypto.Scope, brought faust.Evidence, heard ...faust.Claim) error {
	known := d.ledger.branches
	rosters, receipts := known.during(scope, d.roster)
	left, visited := known.departure(scope)
	if left.Failed || len(rosters) == 0 || !visited && !d.roster.Succeeds(scope) {
		return nil
	}
	if left.Evidence != nil {
		return formerFailure(convicting(rosters, left.Evidence, nil))
	}
	if !visited {
		left.Seed, left.Own = d.ledger.Seed, witnessOf(d.roster, scope)
	}
	claims := slices.Clone(heard)
	for _, receipt := range append(receipts, left.Own, left.Heard) {
		claims = append(claims, faust.Claim{Receipt: receipt})
	}
	r, evidence := convicting(rosters, brought, claims)
	news := evidence != nil
	for _, claim := range heard {
		if !claim.Receipt.Version.LessEq(left.Heard.Version) {
			left.Heard, news = claim.Receipt, true
		}
	}
	if !news {
		return nil
	}
	if left.Evidence = evidence; evidence != nil {
		if err := keepEvidence(d.dir, evidenceText(r, evidence)); err != nil {
			return err
		}
		d.event(events.Event{Kind: events.Fail, Message: formerFailure(r, evidence).Error()})
	}
	d.ledger.branches = known.withDeparture(left)
	return errors.Join(formerFailure(r, evidence), d.db.write(d.ledger.branches.list()))
}

func witnessOf(r *roster.Roster, scope crypto.Scope) ustor.Receipt {
	_, witness := r.During(scope)
	return witness
}

func formerFailure(r *roster.Roster, evidence faust.Evidence) error {
	if evidence == nil {
		return nil
	}
	finding, _ := evidence.Verify(r)
	return fault.New(fault.Failed, "the former server, with the key %s, is proven faulty: %s. This device has left that generation, and goes on working in its present one. "+
		"`faustfs evidence export` gives the proof; whoever is still there must follow with `faustfs recover` and the ticket", wire.KeyText(r.Server()), finding)
}

// formerParcel returns a parcel for those who are still in the generation that the device has
// last left or heard from, for as long as there may be any, or if it has news of that
// generation's server. The caller holds d.mu.
func (d *Device) formerParcel() []byte {
	left := departure{Seed: d.ledger.Seed}
	if all := d.ledger.branches.departures; len(all) > 0 {
		left = all[len(all)-1]
	} else if d.ledger.Former != nil {
		left.Scope, left.Own = d.ledger.Former.Scope, witnessOf(d.roster, d.ledger.Former.Scope)
	}
	awaited := slices.ContainsFunc(d.others(), func(j ustor.Slot) bool { return d.heads[j].Value == nil })
	if !awaited && (left.Evidence == nil || left.Failed) {
		return nil
	}
	id := crypto.NewIdentity(left.Seed)
	rosters, _ := d.ledger.branches.during(left.Scope, d.roster)
	for _, r := range rosters {
		if _, member := r.Member(id.Public()); member {
			claim, shared := faust.Claim{Receipt: left.Own}, r.Head().Length
			if claim.Roster, _ = r.Endorsement(shared); left.Shared > 0 {
				shared = min(shared, left.Shared)
			}
			return parcelFormat.Encode(parcelOf(r, shared, faust.SignProbe(left.Scope, id, claim, left.Evidence)))
		}
	}
	return nil
}
