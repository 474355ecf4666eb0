package device

import (
	"context"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// An invitation pins the roster up to the entry that admits its key. That entry
// holds the inviter's version, which keeps the text short in a large team.
type invitation struct {
	Server wire.Endpoint     `cbor:"1,keyasint"`
	Scope  crypto.Scope      `cbor:"2,keyasint"`
	Roster faust.Endorsement `cbor:"3,keyasint"`
	// It has the seed of a one-time key, or else names the ID that it is for.
	Seed *crypto.Secret    `cbor:"4,keyasint,omitempty"`
	For  *crypto.PublicKey `cbor:"5,keyasint,omitempty"`
}

var invitationFormat = codec.Format[invitation]{Name: "invitation", Number: 1}

// Terms say whom to invite, and how.
type Terms struct {
	Name  string
	Admin bool
	// Lifetime is zero for an invitation that never expires.
	Lifetime time.Duration
	// Addresses, if any, are where the guest will find the server.
	Addresses []wire.Address
	// ID, if set, is the one device that can use the invitation.
	ID *ID
}

// Invite adds an invitation to the roster, and returns its text.
func (d *Device) Invite(ctx context.Context, terms Terms) (_ string, err error) {
	if err := roster.CheckName(terms.Name); err != nil {
		return "", err
	}
	var in invitation
	if terms.ID != nil {
		in.For = &terms.ID.Key
	} else {
		in.Seed = new(crypto.NewSecret())
		key := crypto.NewIdentity(*in.Seed)
		terms.ID = &ID{key.Public(), key.Recipient()}
	}
	guest := roster.Guest{Name: terms.Name, Key: terms.ID.Key, Recipient: terms.ID.Recipient, Admin: terms.Admin}
	if terms.Lifetime > 0 {
		guest.Expires = time.Now().Add(terms.Lifetime)
	}
	in.Roster, err = d.changeRoster(ctx, func(_ *session, r *roster.Roster) (roster.Entry, error) {
		id := d.people.Load().identity
		keys, err := r.Keys(id)
		if err != nil {
			return roster.Entry{}, err
		}
		return r.Invite(id, keys, guest, d.claim().Receipt, time.Now())
	})
	if err != nil {
		return "", err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if in.Server, in.Scope = d.endpoint(), d.roster.Scope(); len(terms.Addresses) > 0 {
		in.Server.Addresses = terms.Addresses
	}
	return armor.Line(armor.Invitation, invitationFormat.Encode(in)), nil
}
