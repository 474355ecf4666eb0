package control

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/client/device"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/wire"
)

// A Query asks for the status of a volume, and with a Path also of that file.
type Query struct {
	Path string
	// Local spares an unmounted volume the look at the server.
	Local bool
}

// quickLook bounds the look at the server that precedes an answer about an
// unmounted volume, which nothing else keeps up to date.
const quickLook = 3 * time.Second

func (o *Owner) look(ctx context.Context) {
	if o.mounted() == nil {
		o.refresh(ctx)
	}
}

func (o *Owner) refresh(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, quickLook)
	defer cancel()
	_ = o.Device.Refresh(ctx) // the answer shows the outcome
}

// The commands on a volume as a whole.
var (
	Status = define("status", func(ctx context.Context, o *Owner, q Query) (s device.Status, err error) {
		if !q.Local {
			o.look(ctx)
		}
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		s = o.Device.Status(brief)
		if s.Mountpoint = o.Mountpoint(); q.Path != "" {
			s.File, err = o.Device.FileStatus(ctx, q.Path)
		}
		return s, err
	})

	Sync = define("sync", func(ctx context.Context, o *Owner, stable bool) (none, error) {
		err := o.Device.Sync(ctx)
		if o.settle(ctx); stable && (err == nil || fault.Is(err, fault.Offline) && o.Device.Unpublished() == 0) {
			err = cmp.Or(o.Device.AwaitStable(ctx), err)
		}
		return none{}, err
	})

	Conflicts = define("conflicts", func(ctx context.Context, o *Owner, _ none) ([]string, error) {
		o.look(ctx)
		return o.Device.Volume().Conflicts(ctx)
	})
)

// The commands on members.
var (
	Invite = define("invite", func(ctx context.Context, o *Owner, terms device.Terms) (string, error) {
		return o.Device.Invite(ctx, terms)
	})

	Members = define("members", func(ctx context.Context, o *Owner, _ none) ([]device.Member, error) {
		o.refresh(ctx)
		return o.Device.Members(), nil
	})

	Remove = define("remove", func(ctx context.Context, o *Owner, name string) ([]string, error) {
		return o.Device.Remove(ctx, name)
	})

	Rejoin = define("rejoin", func(ctx context.Context, o *Owner, invitation []byte) (device.Rejoining, error) {
		defer o.settle(ctx)
		return o.Device.Rejoin(ctx, invitation)
	})
)

// The commands that catch a faulty server, and get over it.
var (
	ExportProbe = define("export probe", func(_ context.Context, o *Owner, _ none) (string, error) {
		return o.Device.ExportProbe()
	}).withoutServer()

	ImportProbes = define("import probes", func(_ context.Context, o *Owner, text []byte) ([]string, error) {
		return o.Device.ImportProbes(text)
	}).withoutServer()

	ProbePeer = define("probe peer", func(ctx context.Context, o *Owner, address wire.Address) (string, error) {
		return o.Device.ProbePeer(ctx, address)
	}).withoutServer()

	Evidence = define("evidence", func(_ context.Context, o *Owner, _ none) (string, error) {
		return o.Device.Evidence()
	}).withoutServer()

	Recover = define("recover", func(ctx context.Context, o *Owner, url wire.URL) (device.Recovery, error) {
		defer o.settle(ctx)
		return o.Device.Recover(ctx, url)
	})

	Follow = define("follow", func(ctx context.Context, o *Owner, ticket []byte) (device.Recovery, error) {
		defer o.settle(ctx)
		return o.Device.Follow(ctx, ticket)
	})

	Conclude = define("conclude", func(ctx context.Context, o *Owner, fill bool) (device.Recovery, error) {
		defer o.settle(ctx)
		return o.Device.Conclude(ctx, fill)
	})
)

// The commands on history and space.
var (
	History = define("history", func(ctx context.Context, o *Owner, path string) ([]device.Version, error) {
		o.refresh(ctx)
		return o.Device.History(ctx, path)
	})

	// Knows reports whether a path exists, is pinned, or is in the kept history.
	Knows = define("knows", func(ctx context.Context, o *Owner, path string) (bool, error) {
		o.refresh(ctx)
		if _, err := o.Device.Volume().Present(ctx).Find(path); err == nil || slices.Contains(o.Device.Status(ctx).Pins, path) {
			return true, nil
		}
		_, err := o.Device.History(ctx, path)
		if errors.Is(err, device.ErrUnknownPath) {
			return false, nil
		}
		return true, err
	})

	At = define("at", func(ctx context.Context, o *Owner, at time.Time) (device.Moment, error) {
		o.refresh(ctx)
		return o.Device.At(ctx, at)
	})

	Restore = define("restore", func(ctx context.Context, o *Owner, r device.Restoration) (device.Restored, error) {
		defer o.settle(ctx)
		return o.Device.Restore(ctx, r)
	})

	Pin = define("pin", func(ctx context.Context, o *Owner, path string) (none, error) {
		o.look(ctx)
		return none{}, o.Device.Pin(ctx, path)
	})

	Unpin = define("unpin", func(ctx context.Context, o *Owner, path string) (none, error) {
		return none{}, o.Device.Unpin(ctx, path)
	})

	Verify = define("verify", func(ctx context.Context, o *Owner, repair bool) (device.Verification, error) {
		return o.Device.Verify(ctx, repair)
	})

	Clean = define("clean", func(ctx context.Context, o *Owner, keep time.Duration) (device.Cleaning, error) {
		return o.Device.Clean(ctx, keep)
	})
)
