package device

import (
	"errors"
	"slices"
	"sync"

	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/client/probing"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/units"
)

// A Tuner changes the settings, and tells the parts that have to act on a change.
// The others look at the settings as they work.
type Tuner struct {
	settings *settings.Settings
	link     *protocol.Link
	blocks   *blockstore.Store
	// These are for a mount.
	mountpoint string
	carriers   *probing.Carriers
	republish  func() // once it has started

	mu sync.Mutex
}

// Set changes a setting, or with no text unsets it. One that cannot be followed is refused.
func (t *Tuner) Set(key settings.Key, text *string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	was, before := t.settings.Stored(key), t.settings.Get()
	if err := t.settings.Put(key, text); err != nil {
		return err
	}
	if err := t.follow(); err != nil {
		return errors.Join(err, t.settings.Put(key, was), t.follow())
	}
	if key == settings.CacheSize { // the setting takes over from the last flag
		t.link.Member.ForgetCacheSize()
	}
	if now := t.settings.Get(); now.Proxy != before.Proxy || !slices.Equal(now.Server, before.Server) {
		t.link.Reconnect()
	}
	return nil
}

func (t *Tuner) follow() error {
	v := t.settings.Get()
	if t.blocks.SetLimit(v.CacheSize); t.carriers == nil {
		return nil
	}
	if _, inside := mountpoint.Within(t.mountpoint, v.Mailbox); inside && t.mountpoint != "" && v.Mailbox != "" {
		return fault.New(fault.Usage, "the mailbox %s lies in the mount, so its probes would pass through the server; choose a directory that is shared by other means", v.Mailbox)
	}
	if err := t.carriers.UseMailbox(v.Mailbox); err != nil {
		return err
	}
	moved, err := t.carriers.Listen(v.PeerListen)
	if moved && t.republish != nil {
		t.republish()
	}
	return err
}

// rememberCacheSize has the last size that a mount was given stand in for the default.
func rememberCacheSize(s *settings.Settings, m *protocol.Member) (size int64, err error) {
	if size = m.State().CacheSize; s.Flagged(settings.CacheSize) {
		size = s.Get().CacheSize
	}
	if size >= settings.MinCacheSize {
		err = s.Assume(settings.CacheSize, units.Size(size))
	}
	return size, err
}
