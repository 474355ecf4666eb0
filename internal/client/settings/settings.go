// Package settings keeps this device's lasting settings for one volume.
package settings

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

// Defaults and limits of Values.
const (
	DefaultCacheSize  = 10 << 30
	MinCacheSize      = 1 << 20
	DefaultProbeAfter = 30 * time.Second
)

// Values are the settings, with defaults for those that are not set.
type Values struct {
	// Server is where to look for the server first.
	Server []wire.Address
	// Proxy, if there is one, is the only way for all connections.
	Proxy wire.Proxy
	// LimitUp and LimitDown are in bytes a second. 0 is no limit.
	LimitUp, LimitDown int64
	Compress, Reuse    bool
	// Paused stops the transfers that no program waits for.
	Paused bool

	// CacheSize bounds the blocks on this device, in bytes.
	CacheSize int64
	// PeerListen is a HOST:PORT on which a mount answers probes.
	PeerListen string
	// Mailbox is a directory through which a mount exchanges probes.
	Mailbox string
	// ProbeAfter is how long a member may be silent before it is probed.
	ProbeAfter time.Duration
	// OnEvent is a shell command that a mount runs for each event.
	OnEvent string
	// Strict has a mount publish on close and refresh on open.
	Strict bool
}

// Default returns the values of a device that has set nothing.
func Default() Values {
	return Values{Compress: true, Reuse: true, CacheSize: DefaultCacheSize, ProbeAfter: DefaultProbeAfter}
}

// Texts are settings as people write them.
type Texts map[Key]string

// The stored texts are bytes, as a path need not be UTF-8. Keys of later releases are kept.
var format = codec.Format[map[Key][]byte]{Name: "device settings", Number: 1}

// List returns the list that stores the texts.
func (t Texts) List() home.List {
	stored := map[Key][]byte{}
	for key, text := range t {
		stored[key] = []byte(text)
	}
	return home.List{Name: home.Settings, Values: [][]byte{format.Encode(stored)}}
}

// Settings are safe for concurrent use.
type Settings struct {
	store  *home.Store
	flags  Texts
	now    atomic.Pointer[Values]
	change wait.Broadcast

	mu  sync.Mutex
	set Texts
}

// Open reads the settings. Flags win over them, for as long as they are open.
func Open(store *home.Store, flags Texts) (*Settings, error) {
	documents, err := home.Read(store, home.Settings, format.DecodeOwn)
	if err != nil {
		return nil, err
	}
	s := &Settings{store: store, flags: flags, set: Texts{}}
	for _, stored := range documents {
		for key, text := range stored {
			s.set[key] = string(text)
		}
	}
	values, err := valuesOf(s.set, flags)
	s.now.Store(&values)
	return s, err
}

// Get returns the values in effect. It takes no lock.
func (s *Settings) Get() Values { return *s.now.Load() }

// Changed returns a channel that the next change closes. Take it first, then Get, then wait.
func (s *Settings) Changed() <-chan struct{} { return s.change.Changed() }

// Set stores a setting durably, and puts it into effect.
func (s *Settings) Set(key Key, text string) error {
	if err := Check(key, text); err != nil {
		return err
	}
	return s.edit(func(set Texts) { set[key] = text })
}

// Unset gives a setting its default again.
func (s *Settings) Unset(key Key) error {
	return s.edit(func(set Texts) { delete(set, key) })
}

func (s *Settings) edit(change func(Texts)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	set := maps.Clone(s.set)
	change(set)
	values, err := valuesOf(set, s.flags)
	if err == nil {
		err = s.store.Write(set.List())
	}
	if err != nil {
		return err
	}
	s.set = set
	s.now.Store(&values)
	s.change.Fire()
	return nil
}
