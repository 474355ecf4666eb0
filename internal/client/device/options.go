package device

import (
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/keyring"
	"github.com/faustfs/faustfs/internal/wire"
)

// Defaults and limits of Options.
const (
	DefaultCacheSize  = 10 << 30
	MinCacheSize      = 1 << 20
	DefaultProbeAfter = 30 * time.Second
)

// Options hold for as long as a Device is open.
type Options struct {
	Passphrase keyring.Ask
	// Addresses stand in for the server's stored ones.
	Addresses []wire.Address
	// Network is TCP if it is nil.
	Network wire.Network
	// Isolated keeps the device from the server.
	Isolated bool
	// Notify hears of each event as it is logged. It must return at once.
	Notify func(events.Event)

	// Resident is set for a mount. Only then does the device do unasked work that
	// takes long, and only then do the remaining fields count.
	Resident bool
	// CacheSize bounds the blocks on this device. It is remembered; 0 keeps the last one.
	CacheSize int64
	// PeerListen is a HOST:PORT on which to answer probes.
	PeerListen string
	// Mailbox is a directory through which to exchange probes.
	Mailbox string
	// ProbeAfter is how long a member may be silent before it is probed.
	ProbeAfter time.Duration
}
