package roster

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func TestANewcomerLearnsKeysAndNamesFromTheEntriesAlone(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob's laptop"})
	r := check.Must(Load(v.Entries(0)))(t)
	keys := check.Must(r.Keys(bob))(t)
	m, _ := r.Member(bob.Public())
	check.Equal(t, keys, v.keys(alice))
	check.Equal(t, []string{r.VolumeName(keys), r.Members()[0].Name(keys), m.Name(keys)}, []string{"team", "alice", "bob's laptop"})
	check.Equal(t, m.Slot == 1 && !m.Admin, true)
	for _, e := range v.Entries(0) {
		check.Equal(t, strings.Contains(string(e.Body), "alice") || strings.Contains(string(e.Body), "laptop"), false)
	}
	_, err := r.Keys(mallory)
	check.Fails(t, err, "not on the volume's roster")
}

func TestAnInvitationThatHasEndedSaysWhy(t *testing.T) {
	for why, end := range map[string]func(v volume, guest *crypto.Identity){
		"used already":    func(v volume, guest *crypto.Identity) { v.add(v.Enrol(guest, mallory, now)) },
		"withdrawn":       func(v volume, guest *crypto.Identity) { v.remove(alice, guest) },
		"replaced":        func(v volume, _ *crypto.Identity) { v.invite(alice, Guest{Name: "carol"}) },
		"removed since":   func(v volume, _ *crypto.Identity) { v.remove(alice, bob) },
		"volume has left": func(v volume, _ *crypto.Identity) { v.renew(alice) },
		"expired on 2027": func(volume, *crypto.Identity) {},
	} {
		t.Run(why, func(t *testing.T) {
			v := newVolume(t)
			v.join(bob, Guest{Name: "bob", Admin: true})
			guest := v.invite(bob, Guest{Name: "carol", Expires: now.Add(time.Hour)})
			b := v.open(v.Enrol(guest, carol, now))
			end(v, guest)

			late := now.Add(2 * time.Hour)
			_, err := v.Enrol(guest, carol, late)
			check.Fails(t, err, why)
			check.Equal(t, fault.KindOf(err), fault.Refused)
			b.Previous, b.Time = v.Head(), late.Unix()
			b.Enrol.Possession = carol.Sign(v.scope, purposeEnrol, enrolment(b.Previous, guest.Public(), b.Enrol.Member))
			v.refuses(sign(v.scope, guest, b), why)
		})
	}
}

func TestARemovedMemberCannotUnwrapTheNewEpoch(t *testing.T) {
	v := newVolume(t)
	spent := v.invite(alice, Guest{Name: "mallory", Admin: true})
	v.add(v.Enrol(spent, mallory, now))
	v.join(bob, Guest{Name: "bob"})
	voided := v.invite(mallory, Guest{Name: "spare"})
	removal := v.open(v.remove(alice, mallory), nil).Remove
	v.join(carol, Guest{Name: "carol"})

	keys := v.keys(alice)
	check.Equal(t, len(keys) == 2 && keys[0] != keys[1], true)
	check.Equal(t, []Keys{v.keys(bob), v.keys(carol)}, []Keys{keys, keys})
	check.Equal(t, len(removal.Wrapped), 2)
	for _, known := range []*crypto.Identity{mallory, spent, voided} {
		check.Equal(t, v.keys(known), keys[:1])
		for _, wrapped := range removal.Wrapped {
			_, err := known.Unwrap(purposeEpoch, wrapped)
			check.Fails(t, err, "someone else")
		}
	}
}

func TestARemovalStopsAMemberWhereTheServerHasIt(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	before, last := v.Head(), ustor.Mark{Timestamp: 7, ValueHash: crypto.Hash{1}}
	host := Host{Identity: server, Mark: func(ustor.Slot) ustor.Mark { return last }}
	_, err := v.Endorse(check.Must(v.proposeRemoval(alice, bob))(t), host)
	check.Is(t, err, Overtaken{Slot: 1})
	check.Equal(t, fault.KindOf(err), fault.Conflict)

	check.Must(v.Endorse(check.Must(v.Remove(alice, v.keys(alice), 3, last, now))(t), host))(t)
	got, removed := v.Removed(v.Head(), 1)
	_, earlier := v.Removed(before, 1)
	check.Equal(t, got == last && removed && !earlier, true)
	_, err = v.proposeRemoval(alice, bob)
	check.Fails(t, err, "no such member")
	_, err = v.Enrol(v.invite(alice, Guest{Name: "bob"}), bob, now)
	check.Fails(t, err, "belongs to a member already")
}

func TestOnlyAnActiveAdminChangesTheRoster(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	v.join(mallory, Guest{Name: "mallory", Admin: true})
	guest := v.invite(alice, Guest{Name: "guest", Admin: true})
	v.remove(alice, mallory)
	for _, b := range []body{
		v.open(v.proposeGuest(alice, carol, Guest{Name: "carol"})),
		v.open(v.proposeRemoval(alice, guest)),
		v.open(v.Close(alice, v.keys(alice), nil, now)),
		v.open(v.Renew(alice, v.keys(alice), server.Public(), ustor.Receipt{}, nil, now)),
	} {
		for _, author := range []*crypto.Identity{bob, mallory, guest, server} {
			v.refuses(sign(v.scope, author, b), "only an admin")
		}
	}
}

func TestTheLastAdminStaysAndNoAdminRemovesItself(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	guest := v.invite(alice, Guest{Name: "carol", Admin: true})
	_, err := v.proposeRemoval(alice, alice)
	check.Fails(t, err, "last admin")

	v.add(v.Enrol(guest, carol, now))
	_, err = v.proposeRemoval(alice, alice)
	check.Fails(t, err, "cannot remove itself", "ask another admin")
	v.remove(carol, alice)
	_, err = v.proposeRemoval(carol, carol)
	check.Fails(t, err, "last admin")
}

func TestOfTwoAdminsActingAtOnceOneTriesAgain(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob", Admin: true})
	v.join(mallory, Guest{Name: "mallory"})
	second := check.Must(v.proposeGuest(bob, newKey(), Guest{Name: "carol"}))(t)
	v.remove(alice, mallory)
	_, err := v.offer(second)
	check.Fails(t, err, "try again")
	check.Equal(t, fault.KindOf(err), fault.Conflict)
	check.Equal(t, v.keys(v.invite(bob, Guest{Name: "carol"})), v.keys(alice))
}

func TestAPaperKeyWorksAfterLaterRemovals(t *testing.T) {
	v := newVolume(t)
	paper := v.invite(alice, Guest{Name: "paper", Admin: true})
	for _, id := range []*crypto.Identity{bob, mallory} {
		v.join(id, Guest{Name: "for a while"})
		v.remove(alice, id)
	}
	all := v.keys(alice)

	v.Roster = check.Must(Load(v.Entries(0)))(t)
	v.add(v.Enrol(paper, carol, now.AddDate(30, 0, 0)))
	check.Equal(t, v.keys(carol), all)
	v.remove(carol, alice)
	check.Equal(t, len(v.keys(carol)), 4)
}

func TestAnExpiredInvitationGetsNoNewKey(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	guest := v.invite(alice, Guest{Name: "carol", Expires: now.Add(-time.Second)})
	v.remove(alice, bob)
	check.Equal(t, len(v.keys(guest)), 1)
	_, err := v.Enrol(guest, carol, now.Add(-time.Hour))
	check.Fails(t, err, "expired")
}

func TestNoEntryIsMadeWithAnOutdatedKey(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	v.join(mallory, Guest{Name: "mallory"})
	old := v.keys(alice)
	v.remove(alice, mallory)
	for _, keys := range []Keys{nil, old, {old[0], old[0]}} {
		_, removing := v.Remove(alice, keys, 3, ustor.Mark{}, now)
		_, inviting := v.Invite(alice, keys, Guest{Name: "carol"}, ustor.Receipt{}, now)
		_, renewing := v.Renew(alice, keys, server.Public(), ustor.Receipt{}, nil, now)
		_, closing := v.Close(alice, keys, nil, now)
		check.Equal(t, strings.Count(errors.Join(removing, inviting, renewing, closing).Error(), "lacks the volume's latest key"), 4)
	}
}

func TestTheLimitsLeaveRoomToRemoveAnyone(t *testing.T) {
	check.Equal(t, 1+3*maxInvitations < MaxEntries, true)
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	b := v.open(v.proposeRemoval(alice, bob))
	for position := range uint32(maxHolders) {
		b.Remove.Wrapped[MaxEntries-position] = b.Remove.Wrapped[1]
	}
	check.Equal(t, len(b.encode()) < MaxEntrySize, true)

	v.invitations = make([]Invitation, maxHolders-2)
	_, err := v.proposeGuest(alice, carol, Guest{Name: "carol"})
	check.Fails(t, err, "members and open invitations")
	v.invitations = make([]Invitation, maxInvitations)
	_, err = v.proposeGuest(alice, carol, Guest{Name: "carol"})
	check.Fails(t, err, "invitations in its life")
}

func TestNames(t *testing.T) {
	for _, name := range []string{"alice", "Zoë's laptop", "服务器", strings.Repeat("x", maxName)} {
		check.OK(t, CheckName(name))
	}
	v := newVolume(t)
	for _, name := range []string{"", ".", "..", "-rf", " a", "a ", "a/b", "a\nb", "\x1b[31m", "a\u202eb", "\xff", strings.Repeat("x", maxName+1)} {
		check.Fails(t, CheckName(name), "choose another")
		m := holder{Position: 5, name: v.sealed(sealName(v.keys(alice)[0], name))}
		check.Equal(t, m.Name(v.keys(alice)), "member-5")
	}
	_, err := v.proposeGuest(alice, bob, Guest{Name: "alice"})
	check.Fails(t, err, "already", "alice-laptop")
}
