package devicesim

import (
	"context"
	"errors"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/device"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/wire"
)

// This file has all calls to the device, made as its commands make them.

const (
	volumeName = "team"
	smallCache = device.MinCacheSize
)

func createVolume(ctx context.Context, home, name string, url wire.URL, network wire.Network) error {
	_, err := device.Home(home).Create(ctx, volumeName, name, url, device.Options{Network: network})
	return err
}

func joinVolume(ctx context.Context, home, invitation string, network wire.Network) error {
	_, err := device.Home(home).Join(ctx, []byte(invitation), "", device.Options{Network: network})
	return err
}

func volumeDir(home string) string {
	dir, _ := device.Home(home).Volume(volumeName)
	return string(dir)
}

// settings are the flags of a mount.
type settings struct {
	cacheSize  int64
	peerListen string
	probeAfter time.Duration
}

// A client is an open volume.
type client struct {
	folder
	device *device.Device
}

// openClient opens a volume for a mount, or with no settings for one command.
func openClient(home string, network wire.Network, mount *settings, notify func(events.Event)) (*client, error) {
	options := device.Options{Network: network, Notify: notify}
	if mount != nil {
		options.Resident, options.CacheSize, options.PeerListen, options.ProbeAfter = true, mount.cacheSize, mount.peerListen, mount.probeAfter
	}
	d, err := device.Open(device.Dir(volumeDir(home)), options)
	if err != nil {
		return nil, err
	}
	return &client{folder{d.Volume()}, d}, nil
}

// openAndClose leaves a copied home as a clean stop would have.
func openAndClose(home string) error {
	d, err := device.Open(device.Dir(volumeDir(home)), device.Options{Isolated: true})
	if err != nil {
		return err
	}
	return d.Close()
}

func (c *client) close() error                        { return c.device.Close() }
func (c *client) awaitRoom(ctx context.Context) error { return c.device.AwaitRoom(ctx) }
func (c *client) sync(ctx context.Context) error      { return c.device.Sync(ctx) }

// A status is where a device stands.
type status struct {
	server     wire.Address
	operations uint64
}

func (c *client) status() status {
	s := c.device.Status(hurried())
	return status{wire.Address(s.Server), uint64(s.Timestamp)}
}

// A listed is a member as a device's roster has it.
type listed struct {
	name, key            string
	self, admin, removed bool
}

func (c *client) roster() (all []listed) {
	for _, m := range c.device.Members() {
		if m.State != device.Invited {
			all = append(all, listed{m.Name, m.Key, m.Self, m.Admin, m.State == device.Former})
		}
	}
	return all
}

func (c *client) invite(ctx context.Context, name string, admin bool) (string, error) {
	return c.device.Invite(ctx, device.Terms{Name: name, Admin: admin})
}

func (c *client) remove(ctx context.Context, name string) error {
	_, err := c.device.Remove(ctx, name)
	return err
}

// An arrival is what a move to another generation or identity reports.
type arrival struct {
	ticket          string
	missing, filled []string
}

func (c *client) rejoin(ctx context.Context, invitation string) (arrival, error) {
	r, err := c.device.Rejoin(ctx, []byte(invitation))
	return arrival{missing: r.Missing}, err
}

func arrivalOf(r device.Recovery, err error) (arrival, error) {
	return arrival{r.Ticket, r.Missing, r.Filled}, err
}

func (c *client) recover(ctx context.Context, url wire.URL) (arrival, error) {
	return arrivalOf(c.device.Recover(ctx, url))
}

func (c *client) follow(ctx context.Context, ticket string) (arrival, error) {
	return arrivalOf(c.device.Follow(ctx, []byte(ticket)))
}

func (c *client) conclude(ctx context.Context, fill bool) (arrival, error) {
	return arrivalOf(c.device.Conclude(ctx, fill))
}

func (c *client) exportProbe() (string, error) { return c.device.ExportProbe() }

func (c *client) importProbe(text string) error {
	_, err := c.device.ImportProbes([]byte(text))
	return err
}

func (c *client) probePeer(ctx context.Context, address wire.Address) error {
	_, err := c.device.ProbePeer(ctx, address)
	return err
}

// convicted checks the device's evidence as a stranger would, and returns the key that it accuses.
func (c *client) convicted() (crypto.PublicKey, error) {
	text, err := c.device.Evidence()
	if err != nil {
		return crypto.PublicKey{}, err
	}
	conviction, err := device.VerifyEvidence([]byte(text))
	return conviction.Server, err
}

func (c *client) pin(ctx context.Context, path string) error   { return c.device.Pin(ctx, path) }
func (c *client) unpin(ctx context.Context, path string) error { return c.device.Unpin(ctx, path) }

func (c *client) clean(ctx context.Context, keep time.Duration) (freed int64, err error) {
	done, err := c.device.Clean(ctx, keep)
	return done.FreedBytes, err
}

// verify returns how many blocks the server lacks, and the paths that need them.
func (c *client) verify(ctx context.Context, repair bool) (bad int, paths []string, err error) {
	v, err := c.device.Verify(ctx, repair)
	return v.Bad, v.Damaged, err
}

// A pastFile is a line of `faustfs history`.
type pastFile struct {
	at   time.Time
	size int64
}

func (c *client) history(ctx context.Context, path string) (files []pastFile, err error) {
	if err := c.device.Refresh(ctx); err != nil {
		return nil, err
	}
	versions, err := c.device.History(ctx, path)
	if errors.Is(err, device.ErrUnknownPath) {
		return nil, nil
	}
	for _, v := range versions {
		at, parsing := time.Parse(time.RFC3339Nano, v.Time)
		if err = errors.Join(err, parsing); !v.Folder && !v.Deleted {
			files = append(files, pastFile{at, v.Size})
		}
	}
	return files, err
}

var errNotKept = history.ErrNotKept

// A restoration has the arguments of `faustfs restore`.
type restoration struct {
	path    string
	at      time.Time
	delete  bool
	without []string
}

func (c *client) restore(ctx context.Context, r restoration) (unreadable []string, err error) {
	done, err := c.device.Restore(ctx, device.Restoration{Path: r.path, At: r.at, Delete: r.delete, Without: r.without})
	return done.Unreadable, err
}
