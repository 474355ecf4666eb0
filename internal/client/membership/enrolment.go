package membership

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// An Enrolment brings a new key into the roster, with one invitation.
type Enrolment struct {
	// Elsewhere are addresses to try after the invitation's.
	Elsewhere []wire.Address

	invitation Invitation
	deviceKey  crypto.Secret
	network    wire.Network
	guest      *crypto.Identity
	roster     *roster.Roster
}

// Enrolment prepares one on a device.
func (in Invitation) Enrolment(deviceKey crypto.Secret, network wire.Network) (*Enrolment, error) {
	j := &Enrolment{invitation: in, deviceKey: deviceKey, network: network, guest: home.Guest(deviceKey), roster: &roster.Roster{}}
	if in.Seed != nil {
		j.guest = crypto.NewIdentity(*in.Seed)
	} else if in.For == nil || *in.For != j.guest.Public() {
		return nil, errors.New("the invitation is for another device; use it where `faustfs id` was run, with the same --home, or ask for one for this device's id")
	}
	return j, nil
}

func (j *Enrolment) seedFile(dir home.Dir) home.SeedFile {
	return home.SeedFile{Path: dir.Path(fmt.Sprintf("joining-%x", j.invitation.Roster.Head.Hash[:8])), DeviceKey: j.deviceKey}
}

// Done forgets the new key, once the ledger in dir has it.
func (j *Enrolment) Done(dir home.Dir) { _ = os.Remove(j.seedFile(dir).Path) }

// Run enrols, or finds that an earlier run has, if acceptable has nothing against the roster.
func (j *Enrolment) Run(ctx context.Context, dir home.Dir, acceptable func(*roster.Roster, roster.Keys) error) (protocol.Place, error) {
	file := j.seedFile(dir)
	seed, staged := file.Read()
	var c *wire.Client
	var err error
	if staged {
		c, _ = j.connect(ctx, crypto.NewIdentity(seed))
	} else {
		seed = crypto.NewSecret()
	}
	enrolled := c != nil
	if !enrolled {
		if c, err = j.connect(ctx, j.guest); err != nil {
			return protocol.Place{}, err
		}
	}
	defer c.Close()
	keys, err := j.roster.Keys(j.guest)
	if err == nil {
		err = acceptable(j.roster, keys)
	}
	if err == nil && !enrolled {
		if err = file.Write(seed); err == nil {
			err = j.enrol(ctx, c, crypto.NewIdentity(seed))
		}
	}
	admitted, _ := j.roster.Invitation(j.guest.Public())
	return protocol.Place{Seed: seed, Roster: j.roster, Keys: keys, Addresses: j.invitation.Server.Addresses, Witness: admitted.Witness}.At(c), err
}

// connect fetches the roster, and checks it against the invitation.
func (j *Enrolment) connect(ctx context.Context, as *crypto.Identity) (*wire.Client, error) {
	in := j.invitation
	in.Server.Addresses = wire.Merge(wire.Sound(in.Server.Addresses), j.Elsewhere)
	c, err := Connect(ctx, j.network, as, in.Server, wire.Hello{Scope: in.Scope, Claim: faust.Claim{Roster: in.Roster}})
	if err != nil {
		return nil, err
	}
	if refusal := c.Welcome.Disowned; refusal != nil {
		err = errors.New("the server refuses this volume")
		if (faust.Claim{Roster: in.Roster}).Disowned(in.Scope, in.Server.Key, *refusal) {
			err = fault.New(fault.Failed, "the server is proven faulty: it has lost or hidden this invitation, as after a restore from backup; tell the person who invited you")
		}
	} else {
		err = j.fetchRoster(ctx, c)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (j *Enrolment) fetchRoster(ctx context.Context, c *wire.Client) error {
	if err := c.ExtendRoster(ctx, j.roster); err != nil {
		return err
	}
	if in := j.invitation; !j.roster.Has(in.Roster.Head) || j.roster.Scope() != in.Scope || j.roster.Server() != in.Server.Key {
		return errors.New("the server shows another roster than the one in the invitation; tell the person who invited you")
	}
	return nil
}

func (j *Enrolment) enrol(ctx context.Context, c *wire.Client, member *crypto.Identity) error {
	for races := 0; ; races++ {
		e, err := j.roster.Enrol(j.guest, member, time.Now())
		if err == nil {
			e, err = c.Propose(ctx, e)
		}
		if err == nil {
			return j.roster.Append(e)
		}
		if !fault.Is(err, fault.Conflict) || races == maxRosterRaces {
			return err
		}
		if err := j.fetchRoster(ctx, c); err != nil {
			return err
		}
	}
}
