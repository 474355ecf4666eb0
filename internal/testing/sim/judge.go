package sim

import (
	"maps"
	"slices"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/roster"
)

// judge checks the properties that need the whole history. Properties 2, 4, 5
// and 7 are checked as the run goes.
func (w *world) judge() {
	if w.violation != nil {
		return
	}
	if !w.lied() && !linearizable(w.history.operations) {
		w.violated("property 1: the history is not linearizable")
	}
	if w.Mode == Copied { // the paper's members have one history each
		return
	}
	if err := causal(w.history.operations); err != nil {
		w.violated("property 3: %w", err)
	}
	for _, d := range w.devices {
		w.judgeStability(d)
	}
	w.judgeForks()
	w.judgeEvidence()
}

// judgeStability checks property 6 at each step of d's stability cut.
func (w *world) judgeStability(d *device) {
	own := w.history.of(d.key())
	for _, t := range slices.Compact(slices.Sorted(maps.Values(d.stable))) {
		if t == 0 {
			continue
		}
		if int(t) > len(own) || own[t-1].view == nil {
			w.violated("property 6: %v calls operation %d stable, which has not returned", d, t)
			return
		}
		var members []crypto.PublicKey
		for _, m := range d.roster.Members() {
			if d.stable[m.Slot] >= t {
				members = append(members, m.Key)
			}
		}
		if err := w.history.commonView(own[t-1], members, len(members) == len(w.devices)); err != nil {
			w.violated("property 6: %v of %v is called stable, but %w", own[t-1], d, err)
		}
		w.counts["stability cuts checked"]++
	}
}

// judgeForks checks that forks join at most once, and that none between two
// correct members goes unnoticed.
func (w *world) judgeForks() {
	correct := w.correct()
	for n, a := range w.devices {
		for _, b := range w.devices[:n] {
			if a.last == nil || b.last == nil || !diverge(a.last.view, b.last.view) {
				continue
			}
			joined, err := joins(a.last.view, b.last.view)
			w.expect(err)
			if slices.Contains(correct, a) && slices.Contains(correct, b) && (!a.failed() || !b.failed()) {
				w.violated("the fork between %v and %v goes unnoticed", a, b)
			}
			if w.counts["runs with a fork"] = 1; joined > 0 {
				w.counts["runs with forks that joined"] = 1
			}
		}
	}
}

// judgeEvidence has a stranger check each proof, with nothing but the roster that comes with it.
func (w *world) judgeEvidence() {
	checked := map[string]bool{}
	for _, d := range w.devices {
		evidence := d.client.Evidence()
		if !d.failed() || checked[string(evidence)] {
			continue
		}
		checked[string(evidence)] = true
		finding, err := evidence.Verify(strangersCopy(d.roster))
		if err != nil {
			w.violated("a stranger refuses the evidence of %v: %w", d, err)
		}
		w.counts["proof: "+finding]++
	}
}

// strangersCopy checks r's entries again, but for those that all runs start with.
func strangersCopy(r *roster.Roster) *roster.Roster {
	size := maxMembers
	for !r.Has(volumes().home[size].Head()) {
		size--
	}
	checked := volumes().home[size].Clone()
	for _, e := range r.Entries(checked.Head().Length) {
		must(e, checked.Append(e))
	}
	return checked
}
