package sim

import (
	"maps"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// An honest runs a ustor.Server by the rules in its documentation. Its roster
// and parts survive a crash.
type honest struct {
	*world
	roster *roster.Roster
	parts  map[string][]byte
	ustor  *ustor.Server
}

func newHonest(w *world, r *roster.Roster) *honest {
	h := &honest{world: w, roster: r.Clone(), parts: map[string][]byte{}}
	h.ustor = must(ustor.NewServer(h.roster, team().server, nil))
	return h
}

// dies is a crash point.
func (h *honest) dies() bool {
	if !h.crashes() {
		return false
	}
	h.counts["crashes of the server"]++
	h.ustor = must(ustor.NewServer(h.roster, team().server, h.parts))
	return true
}

func (h *honest) serves(d *device) bool {
	_, removed := h.roster.Removed(h.roster.Head(), d.slot)
	return !removed
}

func (h *honest) greet(_ *device, claim faust.Claim) *crypto.Signature {
	if h.dies(); h.roster.Has(claim.Roster.Head) && h.ustor.Extends(claim.Receipt.Version) {
		return nil
	}
	return new(claim.Disown(h.roster.Scope(), team().server))
}

func (h *honest) submit(from *device, message []byte) {
	outcome, err := h.ustor.Submit(from.slot, message)
	if h.serves(from) {
		h.expect(err)
	}
	if err != nil || h.dies() {
		return
	}
	if maps.Copy(h.parts, h.ustor.Unsaved()); !h.dies() {
		h.post(packet{kind: kindAnswer, device: from, body: outcome.Answer()})
	}
}

func (h *honest) commit(from *device, message []byte) {
	hint, err := h.ustor.Commit(from.slot, message)
	if h.expect(err); hint == nil || h.dies() {
		return
	}
	h.hint(from, hint, h.serves)
	h.dies()
}

func (h *honest) entries(_ *device, skip uint32) []roster.Entry { return h.roster.Entries(skip) }

func (h *honest) endorse(_ *device, e roster.Entry) (roster.Entry, error) {
	e, err := h.roster.Endorse(e, roster.Host{Identity: team().server, Mark: h.ustor.Mark})
	h.dies()
	return e, err
}

func (*honest) admit(_, _ *device) {}
