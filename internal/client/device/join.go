package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
)

// A Known is the error of Join for a volume that the device has already. Rejoin
// takes it from there.
type Known struct{ Dir Dir }

func (k Known) Error() string {
	return fmt.Sprintf("this device has that volume already, as %q", k.Dir.Name())
}

// Join enrols this device with the invitation in text. The volume keeps its own
// name unless as gives another. Bad input does not use the invitation up, and a
// Join that was cut short can be run again.
func (h Home) Join(ctx context.Context, text []byte, as string, options Options) (Dir, error) {
	in, err := findOne(armor.Invitation, invitationFormat, text)
	if err != nil {
		return "", err
	}
	dirs, _ := h.Volumes()
	for _, dir := range dirs {
		if id, _ := os.ReadFile(dir.Path(idFile)); string(id) == idText(in.Scope) && (as == "" || as == dir.Name()) {
			return "", Known{dir}
		}
	}
	deviceKey, err := h.Unlock(options.Passphrase)
	if err != nil {
		return "", err
	}
	j, err := newJoining(in, deviceKey, options.Network)
	if err != nil {
		return "", err
	}
	stage, name := h.stage(j.guest.Public()), ""
	s, err := j.run(ctx, stage, func(r *roster.Roster, keys roster.Keys) error {
		name = cmp.Or(as, r.VolumeName(keys))
		if _, taken := h.Volume(name); taken {
			return fmt.Errorf("this device has a volume called %q already; give this one another name with --as", name)
		}
		return roster.CheckName(name)
	})
	if err == nil {
		err = stage.writeState(deviceKey, s)
	}
	if err == nil {
		err = disk.Rename(string(stage), string(h.dir(name)))
	}
	if err != nil {
		return "", err
	}
	_ = os.Remove(j.seedFile(h.dir(name)).path)
	return h.dir(name), nil
}

// A joining is the enrolment of a new key with one invitation.
type joining struct {
	invitation invitation
	deviceKey  crypto.Secret
	network    wire.Network
	guest      *crypto.Identity
	roster     *roster.Roster
}

func newJoining(in invitation, deviceKey crypto.Secret, network wire.Network) (*joining, error) {
	j := &joining{network: network, invitation: in, deviceKey: deviceKey, guest: guestOf(deviceKey), roster: &roster.Roster{}}
	if in.Seed != nil {
		j.guest = crypto.NewIdentity(*in.Seed)
	} else if in.For == nil || *in.For != j.guest.Public() {
		return nil, errors.New("the invitation is for another device; use it where `faustfs id` was run, with the same --home, or ask for one for this device's id")
	}
	return j, nil
}

func (j *joining) seedFile(dir Dir) seedFile {
	return seedFile{dir.Path(fmt.Sprintf("joining-%x", j.invitation.Roster.Head.Hash[:8])), j.deviceKey}
}

// run enrols, or finds that an earlier run has, if acceptable has nothing against the roster.
func (j *joining) run(ctx context.Context, dir Dir, acceptable func(*roster.Roster, roster.Keys) error) (seat, error) {
	file := j.seedFile(dir)
	seed, staged := file.read()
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
			return seat{}, err
		}
	}
	defer c.Close()
	keys, err := j.roster.Keys(j.guest)
	if err == nil {
		err = acceptable(j.roster, keys)
	}
	if err == nil && !enrolled {
		if err = file.write(seed); err == nil {
			err = j.enrol(ctx, c, crypto.NewIdentity(seed))
		}
	}
	admitted, _ := j.roster.Invitation(j.guest.Public())
	return seat{seed: seed, roster: j.roster, keys: keys, addresses: j.invitation.Server.Addresses, witness: admitted.Witness}, err
}

// connect fetches the roster, and checks it against the invitation.
func (j *joining) connect(ctx context.Context, as *crypto.Identity) (*wire.Client, error) {
	in := j.invitation
	c, err := connectAs(ctx, j.network, as, in.Server, wire.Hello{Scope: in.Scope, Claim: faust.Claim{Roster: in.Roster}})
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

func (j *joining) fetchRoster(ctx context.Context, c *wire.Client) error {
	if err := c.ExtendRoster(ctx, j.roster); err != nil {
		return err
	}
	if in := j.invitation; !j.roster.Has(in.Roster.Head) || j.roster.Scope() != in.Scope || j.roster.Server() != in.Server.Key {
		return errors.New("the server shows another roster than the one in the invitation; tell the person who invited you")
	}
	return nil
}

func (j *joining) enrol(ctx context.Context, c *wire.Client, member *crypto.Identity) error {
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
