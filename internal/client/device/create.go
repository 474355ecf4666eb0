package device

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// Create founds a volume on a server, with this device as its first admin.
func (h Home) Create(ctx context.Context, name, memberName string, url wire.URL, options Options) (Dir, error) {
	seed := crypto.NewSecret()
	id := crypto.NewIdentity(seed)
	founding, err := roster.Found(id, url.Key, name, memberName, time.Now())
	if err != nil {
		return "", err
	}
	if _, taken := h.Volume(name); taken {
		return "", fmt.Errorf("this device has a volume called %q already; choose another name", name)
	}
	c, err := connectAs(ctx, options.Network, id, url.Endpoint(), wire.Hello{Token: &url.Token})
	if err != nil {
		return "", err
	}
	defer c.Close()
	deviceKey, err := h.Unlock(options.Passphrase)
	if err != nil {
		return "", err
	}
	if founding, err = c.Found(ctx, nil, founding); err != nil {
		return "", err
	}
	r, err := roster.Load([]roster.Entry{founding})
	if err != nil {
		return "", err
	}
	stage := h.stage(id.Public())
	defer os.RemoveAll(string(stage))
	if err := stage.writeState(deviceKey, seat{seed: seed, roster: r, addresses: url.Endpoint().Addresses}); err != nil {
		return "", err
	}
	return h.dir(name), disk.Rename(string(stage), string(h.dir(name)))
}

func connectAs(ctx context.Context, network wire.Network, id *crypto.Identity, server wire.Endpoint, hello wire.Hello) (*wire.Client, error) {
	credentials, err := wire.NewCredentials(id)
	if err != nil {
		return nil, err
	}
	return wire.Connect(ctx, credentials.Over(network), server, hello, nil)
}

// stage returns where a volume is set up before it gets its name, so that it
// appears whole or not at all.
func (h Home) stage(key crypto.PublicKey) Dir {
	return Dir(filepath.Join(h.volumes(), ".new-"+hex.EncodeToString(key[:8])))
}

// A seat is a member's place in a generation, at version zero. Its first version
// will have to cover witness.
type seat struct {
	seed      crypto.Secret
	roster    *roster.Roster
	keys      roster.Keys // as far as they are needed to name its members
	addresses []wire.Address
	witness   ustor.Receipt
	// founded says that this device has started the generation, and unmended that it did so
	// knowing of a removal elsewhere, which it can only repeat once it is there.
	founded, unmended bool
}

func (s seat) take() (*people, *faust.Client, part, error) {
	p, err := peopleOf(s.roster, crypto.NewIdentity(s.seed))
	if err != nil {
		return nil, nil, part{}, err
	}
	client, err := faust.NewClient(s.roster, p.self.Slot, p.identity, nil)
	if err == nil {
		err = client.Witness(s.witness)
	}
	if err != nil {
		return nil, nil, part{}, err
	}
	return p, client, part{Addresses: s.addresses, Faust: client.Save(), Learned: 1}, nil
}

// idFile says in the clear which volume a directory holds, so that join finds it.
const idFile = "id"

func idText(scope crypto.Scope) string { return hex.EncodeToString(scope.Volume[:]) + "\n" }

func (d Dir) writeState(deviceKey crypto.Secret, s seat) error {
	_, _, fresh, err := s.take()
	if err == nil {
		err = disk.MkdirAll(string(d))
	}
	if err == nil {
		err = disk.WriteFile(d.Path(idFile), []byte(idText(s.roster.Scope())))
	}
	if err != nil {
		return err
	}
	db, err := openStateDB(d, deviceKey)
	if err != nil {
		return err
	}
	return errors.Join(db.write(rosterList(s.roster), ledgerList(ledger{Seed: s.seed, Part: fresh})), db.db.Close())
}
