package device

import (
	"maps"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/keyring"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/units"
	"github.com/faustfs/faustfs/internal/wire"
)

// Defaults and limits of Options.
const (
	DefaultCacheSize  = settings.DefaultCacheSize
	MinCacheSize      = settings.MinCacheSize
	DefaultProbeAfter = settings.DefaultProbeAfter
)

// Options hold for as long as a Device is open.
type Options struct {
	Passphrase keyring.Ask
	// Addresses stand in for the server's stored ones.
	Addresses []wire.Address
	// Network is TCP, with the environment's proxies beside it, if it is nil.
	Network wire.Network
	// Isolated keeps the device from the server.
	Isolated bool
	// Notify hears of each event as it is logged. It must return at once.
	Notify func(events.Event)

	// Flags win over the lasting settings, as do the fields that are named for one.
	Flags settings.Texts

	// Resident is set for a mount. Only then does the device do unasked work that
	// takes long, and only then do the remaining fields count.
	Resident bool
	// Mountpoint is where the volume is mounted, and so where no mailbox may be.
	Mountpoint string
	// CacheSize bounds the blocks on this device. It is remembered; 0 keeps the last one.
	CacheSize int64
	// PeerListen is a HOST:PORT on which to answer probes.
	PeerListen string
	// Mailbox is a directory through which to exchange probes.
	Mailbox string
	// ProbeAfter is how long a member may be silent before it is probed.
	ProbeAfter time.Duration
}

func (o Options) flags() settings.Texts {
	flags := settings.Texts{settings.Server: wire.Join(o.Addresses), settings.PeerListen: o.PeerListen, settings.Mailbox: o.Mailbox}
	maps.DeleteFunc(flags, func(_ settings.Key, text string) bool { return text == "" })
	if o.CacheSize != 0 {
		flags[settings.CacheSize] = units.Size(o.CacheSize)
	}
	if o.ProbeAfter != 0 {
		flags[settings.ProbeAfter] = o.ProbeAfter.String()
	}
	maps.Copy(flags, o.Flags)
	return flags
}
