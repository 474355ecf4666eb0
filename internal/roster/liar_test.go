package roster

import (
	"bytes"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

func wrapOwnKey(t *testing.T, to *crypto.Identity) []byte {
	return check.Must(to.Recipient().Wrap(purposeEpoch, crypto.NewSecret()))(t)
}

func TestAServerCannotReplaceAKey(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	guest := v.invite(alice, Guest{Name: "carol"})
	invitation := check.Must(v.proposeGuest(alice, newKey(), Guest{Name: "dave"}))(t)
	enrolment := check.Must(v.Enrol(guest, carol, now))(t)
	removal := check.Must(v.proposeRemoval(alice, bob))(t)
	for name, c := range map[string]struct {
		entry  Entry
		change func(body)
	}{
		"a guest's key":          {invitation, func(b body) { b.Invite.Guest.Key = mallory.Public() }},
		"a member's key":         {enrolment, func(b body) { b.Enrol.Member.Key = mallory.Public() }},
		"a member's recipient":   {enrolment, func(b body) { b.Enrol.Member.Recipient = mallory.Recipient() }},
		"a member's wrapped key": {enrolment, func(b body) { b.Enrol.Member.Wrapped = wrapOwnKey(t, carol) }},
		"a new epoch's key":      {removal, func(b body) { b.Remove.Wrapped[1] = wrapOwnKey(t, alice) }},
		"the list of keys":       {removal, func(b body) { clear(b.Remove.Wrapped) }},
	} {
		t.Run(name, func(t *testing.T) {
			v := volume{v.Clone(), t}
			b := v.open(c.entry, nil)
			c.change(b)
			v.refuses(Entry{Body: b.encode(), Signature: c.entry.Signature}, "author's signature")
			v.refuses(sign(v.scope, server, b), "")
		})
	}
}

func TestARemovalHandsTheKeyToExactlyThoseWhoRemain(t *testing.T) {
	v := newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	v.join(mallory, Guest{Name: "mallory"})
	for _, change := range []func(wrapped map[uint32][]byte){
		func(wrapped map[uint32][]byte) { clear(wrapped) },
		func(wrapped map[uint32][]byte) { wrapped[3] = nil },
		func(wrapped map[uint32][]byte) { wrapped[5] = wrapped[3] },
		func(wrapped map[uint32][]byte) { wrapped[5] = wrapped[3]; delete(wrapped, 3) },
	} {
		b := v.open(v.proposeRemoval(alice, mallory))
		change(b.Remove.Wrapped)
		v.refuses(sign(v.scope, alice, b), "exactly those who remain")
	}
}

func TestEvenAnAdminCannotGiveAMemberAKeyOfItsOwn(t *testing.T) {
	v := newVolume(t)
	guest := newKey()
	b := v.open(v.proposeGuest(alice, guest, Guest{Name: "carol"}))
	b.Invite.Guest.Wrapped = wrapOwnKey(t, guest)
	v.add(sign(v.scope, alice, b), nil)
	_, err := v.Enrol(guest, carol, now)
	check.Fails(t, err, "not the volume's")

	v.join(bob, Guest{Name: "bob"})
	b = v.open(v.proposeRemoval(alice, guest))
	b.Remove.Wrapped[4] = wrapOwnKey(t, bob)
	v.add(sign(v.scope, alice, b), nil)
	check.Equal(t, v.keys(bob), v.keys(alice)[:1])
}

func TestAGuestCannotEnrolAnotherGuestsDevice(t *testing.T) {
	v := newVolume(t)
	guest, thief := v.invite(alice, Guest{Name: "bob"}), v.invite(alice, Guest{Name: "mallory"})
	b := v.open(v.Enrol(guest, bob, now))
	v.refuses(sign(v.scope, thief, b), "a key of its own")
	b.Enrol.Member.Recipient = mallory.Recipient()
	v.refuses(sign(v.scope, guest, b), "a key of its own")
}

func TestARecipientThatNoKeyCanBeWrappedToIsRefused(t *testing.T) {
	v := newVolume(t)
	b := v.open(v.proposeGuest(alice, bob, Guest{Name: "bob"}))
	b.Invite.Guest.Recipient = b.Invite.Guest.Recipient[1:]
	v.refuses(sign(v.scope, alice, b), "bad recipient")
}

func TestAWeakerOrUnknownFormatIsRefused(t *testing.T) {
	empty := volume{&Roster{}, t}
	b := empty.open(Found(alice, server.Public(), "team", "alice", Format1, now))
	signed := func(encoded []byte) Entry {
		return Entry{Body: encoded, Signature: alice.Sign(crypto.Scope{}, purposeEntry, encoded)}
	}
	empty.refuses(signed(bodyFormat(0).Encode(b)), "no release wrote")
	empty.refuses(signed(bodyFormat(NewestFormat+1).Encode(b)), "upgrade")
	type extended struct {
		body
		Unknown bool `cbor:"99,keyasint"`
	}
	empty.refuses(signed(codec.Format[extended]{Name: bodyFormat(Format1).Name, Number: 1}.Encode(extended{body: b})), "canonical")
	b.Found.Suite = "none"
	empty.refuses(signed(b.encode()), "cipher suite")
}

func TestEntriesCountOnlyInTheirOwnPlace(t *testing.T) {
	v, other := newVolume(t), newVolume(t)
	v.join(bob, Guest{Name: "bob"})
	v.remove(alice, bob)
	other.join(mallory, Guest{Name: "bob"})
	e, foreign := v.Entries(0), other.Entries(0)
	unendorsed := Entry{Body: e[1].Body, Signature: e[1].Signature}
	for _, entries := range [][]Entry{nil, e[1:], {e[0], e[0]}, {e[0], e[2]}, {e[0], e[2], e[1]}, {e[0], e[1], e[1]}, {e[0], foreign[1]}, {e[0], unendorsed}} {
		_, err := Load(entries)
		check.Fails(t, err, "roster")
	}
	b := other.open(other.proposeGuest(alice, carol, Guest{Name: "carol"}))
	b.Previous = v.Head()
	v.refuses(sign(other.scope, alice, b), "author's signature")
	check.Equal(t, other.Has(v.headAt(1)) || other.Includes(v.Roster), false)
}

func (v volume) client(id *crypto.Identity) *faust.Client {
	m, _ := v.Member(id.Public())
	return check.Must(faust.NewClient(v, m.Slot, id, nil))(v.t)
}

func TestAnOldRosterTakesNothingBack(t *testing.T) {
	v := newVolume(t)
	v.join(mallory, Guest{Name: "mallory"})
	old := v.fork()
	v.remove(alice, mallory)
	c, head := v.client(alice), v.Head()
	check.OK(t, v.Extend(0, old.Entries(0), c.Endorsed))
	check.Equal(t, v.Head(), head)

	check.OK(t, c.DummyRead())
	_, err := check.Must(ustor.NewServer(old, server, nil))(t).Submit(0, c.Pending())
	check.Fails(t, err, "does not follow")

	check.Is(t, old.Extend(head.Length, nil, c.Endorsed), ustor.ErrRosterBehind)
	check.OK(t, old.Extend(1, v.Entries(1), c.Endorsed))
	check.Equal(t, old.Head(), head)
}

func TestAForkedRosterConvictsTheServer(t *testing.T) {
	v := newVolume(t)
	v.join(mallory, Guest{Name: "mallory", Admin: true})
	forked := v.fork()
	v.remove(alice, mallory)
	forked.invite(mallory, Guest{Name: "spare"})
	c, head := v.client(alice), v.Head()

	forged := forked.Entries(0)
	forged[3].Endorsement[0]++
	check.Fails(t, v.Extend(0, forged, c.Endorsed), "server's signature")
	check.OK(t, c.Err())

	check.Is(t, v.Extend(0, forked.Entries(0), c.Endorsed), faust.ErrFailed)
	check.Equal(t, v.Head(), head)
	check.Contains(t, check.Must(c.Evidence().Verify(forked))(t), "forked the roster")
}

// Alice signs whatever the fuzzer makes of an entry, and so does the server.
func FuzzEntry(f *testing.F) {
	v := newVolume(f)
	v.join(bob, Guest{Name: "bob"})
	guest := v.invite(alice, Guest{Name: "carol"})
	keys := v.keys(alice)
	f.Add(v.Entries(0)[0].Body)
	f.Add(check.Must(v.proposeGuest(alice, mallory, Guest{Name: "carol"}))(f).Body)
	f.Add(check.Must(v.Enrol(guest, carol, now))(f).Body)
	f.Add(check.Must(v.proposeRemoval(alice, bob))(f).Body)
	f.Add(check.Must(v.Close(alice, keys, nil, now))(f).Body)
	f.Add(check.Must(v.Renew(alice, keys, server.Public(), ustor.Receipt{}, nil, now))(f).Body)
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, r := range []*Roster{{}, v.Roster} {
			for _, author := range []*crypto.Identity{alice, guest} {
				next, err := r.with(Entry{Body: data, Signature: author.Sign(r.scope, purposeEntry, data)})
				if err != nil || r.Head().Length == 0 {
					continue
				}
				theirs := check.Must(next.Keys(bob))(t)
				check.Equal(t, bytes.Equal(theirs[0][:], keys[0][:]), true)
				for _, m := range next.Members() {
					check.OK(t, CheckName(m.Name(theirs)))
				}
			}
		}
	})
}
