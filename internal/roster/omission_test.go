package roster

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestOmissions(t *testing.T) {
	var open *crypto.Identity // an invitation by alice, from before the fork
	stranger := newKey()
	rekey := func(v volume) { v.remove(alice, v.invite(alice, Guest{Name: "new-key"})) }
	for name, c := range map[string]struct {
		ours, theirs func(volume)
		omits        bool
		remove       []string
	}{
		"no removal": {ours: func(v volume) { v.invite(alice, Guest{Name: "x"}) }, theirs: func(volume) {}},
		"not repeated": {
			ours: func(v volume) { v.remove(alice, bob) }, theirs: rekey, omits: true, remove: []string{"bob"},
		},
		"repeated": {
			ours:   func(v volume) { v.remove(alice, bob) },
			theirs: func(v volume) { v.remove(alice, mallory); v.remove(alice, bob) },
		},
		"a member whom the removed admin has brought in": {
			ours: func(v volume) { v.remove(alice, mallory) },
			theirs: func(v volume) {
				v.add(v.Enrol(v.invite(mallory, Guest{Name: "puppet", Admin: true}), stranger, now))
				v.invite(stranger, Guest{Name: "next"})
				v.remove(stranger, mallory)
			},
			omits: true, remove: []string{"puppet"},
		},
		"a withdrawn invitation": {
			ours: func(v volume) { v.remove(alice, open) }, theirs: rekey, omits: true, remove: []string{"guest"},
		},
		"a withdrawn invitation that was used there": {
			ours:   func(v volume) { v.remove(alice, open) },
			theirs: func(v volume) { v.add(v.Enrol(open, stranger, now)); rekey(v) },
			omits:  true, remove: []string{"guest"},
		},
		"a withdrawn invitation that has ended there, with the key": {
			ours:   func(v volume) { v.remove(alice, open) },
			theirs: func(v volume) { rekey(v); v.renew(alice) },
			omits:  true,
		},
		"the invitation of a removed member": {
			ours:   func(v volume) { v.add(v.Enrol(open, stranger, now)); v.remove(alice, stranger) },
			theirs: rekey, omits: true, remove: []string{"guest"},
		},
		"an invitation that was spent before the removal, and again there": {
			ours:   func(v volume) { v.add(v.Enrol(open, carol, now)); v.remove(alice, bob) },
			theirs: func(v volume) { v.add(v.Enrol(open, stranger, now)); v.remove(alice, bob) },
			omits:  true, remove: []string{"guest"},
		},
		"an invitation that only they have used": {
			ours:   func(v volume) { v.remove(alice, bob); v.renew(alice) },
			theirs: func(v volume) { v.add(v.Enrol(open, stranger, now)); v.remove(alice, bob) },
		},
		"a stranger who has the common key": {
			ours:   func(v volume) { v.join(stranger, Guest{Name: "x"}); v.remove(alice, stranger) },
			theirs: func(v volume) { v.join(carol, Guest{Name: "carol"}) }, omits: true,
		},
		"another member in the stranger's position": {
			ours:   func(v volume) { v.join(stranger, Guest{Name: "x"}); v.remove(alice, stranger) },
			theirs: func(v volume) { v.join(carol, Guest{Name: "carol"}); rekey(v) },
		},
		"by an admin whom they have removed": {
			ours:   func(v volume) { v.remove(mallory, bob) },
			theirs: func(v volume) { v.remove(alice, mallory) }, omits: true, remove: []string{"bob"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			ours := newVolume(t)
			ours.join(bob, Guest{Name: "bob"})
			ours.join(mallory, Guest{Name: "mallory", Admin: true})
			open = ours.invite(alice, Guest{Name: "guest"})
			theirs := ours.fork()
			c.ours(ours)
			c.theirs(theirs)
			o := theirs.Omits(ours.Roster, ours.Roster)
			if check.Equal(t, o != nil, c.omits); c.omits {
				check.Equal(t, o.Names(theirs.keys(alice), now), c.remove)
			}
		})
	}
}

func TestARemovedAdminsWordCountsOnlyOnHerOwnSide(t *testing.T) {
	ours := newVolume(t)
	ours.join(mallory, Guest{Name: "mallory", Admin: true})
	theirs := ours.fork()
	ours.remove(alice, mallory)
	theirs.remove(mallory, alice)
	check.Equal(t, ours.Omits(theirs.Roster, ours.Roster), nil)
	check.Equal(t, ours.Omits(theirs.Roster, theirs.Roster).Hopeless, true)
}

func TestOnlyAncestryOrdersGenerations(t *testing.T) {
	first := newVolume(t)
	short, long := first.fork(), first.fork()
	short.renew(alice)
	long.invite(alice, Guest{Name: "x"})
	before := long.Clone()
	long.renew(alice)
	check.Equal(t, long.Succeeds(first.Scope()) && !long.Succeeds(short.Scope()) && !long.Succeeds(long.Scope()), true)
	then, _ := long.During(first.Scope())
	check.Equal(t, then.Head(), before.Head())
	then, _ = long.During(short.Scope())
	check.Equal(t, then, nil)
}

func TestAVolumeThatOnlyHasTheSameIDIsNotIncluded(t *testing.T) {
	ours, theirs := newVolume(t), volume{&Roster{}, t}
	b := theirs.open(Found(mallory, server.Public(), "team", "mallory", Format1, now))
	b.Found.Volume = ours.Scope().Volume
	check.Must(theirs.Endorse(sign(crypto.Scope{}, mallory, b), Host{Identity: server}))(t)
	check.Equal(t, theirs.Scope().Volume == ours.Scope().Volume && !theirs.Includes(ours.Roster), true)
}
