package roster

import (
	"testing"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAnUpgradeLastsThroughAllChanges(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob", Admin: true})
	paperKey := v.invite(alice, Guest{Name: "carol"})
	check.Fails(t, v.Needs(Format2, "compression"), "compression needs format 2", "`faustfs upgrade`")
	before := v.Head().Length

	v.add(v.Upgrade(bob, now))
	v.remove(alice, bob)
	v.add(v.Enrol(paperKey, carol, now))
	v.add(v.Close(alice, v.keys(alice), nil, now))
	v.renew(alice)

	loaded := check.Must(Load(v.Entries(0)))(t)
	check.Equal(t, loaded.Format(), Format2)
	check.Equal(t, loaded.UpgradedBy(), 1)
	check.OK(t, loaded.Needs(Format2, "compression"))
	check.Equal(t, v.keys(carol), v.keys(alice))
	_, err := v.Upgrade(alice, now)
	check.Is(t, err, ErrNewest)
	for n, e := range v.Entries(0) { // as the first release reads them
		if _, err := bodyFormat(Format1).Canonical(e.Body); uint32(n) < before {
			check.OK(t, err)
		} else {
			check.Is(t, err, codec.ErrNewer)
		}
	}
}

func TestOnlyAnAdminsUpgradeChangesTheFormat(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	upgrade := v.open(v.Upgrade(alice, now))
	v.refuses(sign(v.scope, bob, upgrade), "only an admin")
	for _, c := range []struct{ claims, number Format }{{Format2, Format1}, {Format1, Format1}, {Format1, Format2}, {Format2 + 1, Format2}} {
		upgrade.Upgrade, upgrade.format = c.claims, c.number
		v.refuses(sign(v.scope, alice, upgrade), "an upgrade raises")
	}
	upgrade.Upgrade, upgrade.format = NewestFormat+1, NewestFormat+1
	v.refuses(sign(v.scope, alice, upgrade), "newer faustfs")

	invitation := v.open(v.proposeGuest(alice, carol, Guest{Name: "carol"}))
	invitation.format = Format2
	v.refuses(sign(v.scope, alice, invitation), "the volume has format 1")

	v.add(v.Upgrade(alice, now))
	invitation.Previous, invitation.format = v.Head(), Format1
	v.refuses(sign(v.scope, alice, invitation), "the volume has format 2")
	for _, format := range []Format{Format1, Format2} {
		v.refuses(sign(v.scope, alice, body{Previous: v.Head(), Upgrade: format, format: format}), "an upgrade raises")
	}
}
