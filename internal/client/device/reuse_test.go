package device

import (
	"bytes"
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// reuses writes a new file, and reports whether that took next to no new blocks.
func (p *person) reuses(name, content string) bool {
	p.t.Helper()
	before := p.Blocks.Outbox.End()
	p.writes(name, content)
	return int(p.Blocks.Outbox.End()-before) < len(content)/10
}

func TestTheIndexIsSealedAndCanBeLost(t *testing.T) {
	t.Parallel()
	alice, data := newSite(t).founder(t, "alice"), noise(600_000)
	alice.writes("f", data)
	id, path := check.Must(alice.Volume.Present(t.Context()).Find("f"))(t).ID, alice.Dir.Path("reuse.index")
	alice.restart()
	sound := check.Must(os.ReadFile(path))(t)
	check.Equal(t, bytes.Contains(sound, id[:8]), false)
	check.Equal(t, alice.reuses("copy", data), true)
	for _, damaged := range [][]byte{{}, sound[:len(sound)/2], bytes.Repeat([]byte{0xa5}, len(sound))} {
		alice.unlinks("copy")
		alice.close()
		check.OK(t, os.WriteFile(path, damaged, 0o600))
		alice.restart()
		check.Equal(t, alice.reuses("copy", data), false)
	}
	alice.holds(map[string]string{"f": data, "copy": data})
	check.Equal(t, alice.reuses("another", data), true)
}

func TestTheSettingAndARemovalStopReuse(t *testing.T) {
	t.Parallel()
	alice, data := newSite(t).founder(t, "alice"), noise(600_000)
	alice.bringIn("mallory", false).close()
	alice.writes("f", data)
	check.OK(t, alice.Settings.Set(settings.Reuse, "off"))
	check.Equal(t, alice.reuses("off", data), false)
	check.OK(t, alice.Settings.Unset(settings.Reuse))
	check.Equal(t, alice.reuses("on", data), true)
	alice.removes("mallory")
	check.Equal(t, alice.reuses("first", data), false)
	check.Equal(t, alice.reuses("second", data), true)
}

func TestACleaningSparesWhatAnOpenFileHasReused(t *testing.T) {
	t.Parallel()
	alice, data := newSite(t).founder(t, "alice"), noise(1<<20)
	alice.writes("f", data)
	before := alice.Blocks.Outbox.End()
	file := alice.creates("copy", data)
	check.Equal(t, alice.Blocks.Outbox.End()-before < 100_000, true)
	alice.unlinks("f")
	check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
	alice.closes(file)
	alice.syncs()
	alice.bringIn("bob", false).holds(map[string]string{"copy": data})

	alice.unlinks("copy")
	check.Must(alice.Cleaner.Clean(t.Context(), 0))(t)
	check.Equal(t, alice.reuses("again", data), false)
}

// Carol is in the middle of a copy, from blocks under a key that the other side lacks.
func TestNoBlockIsReusedWhoseKeyWasLeftBehind(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	alice, data := s.founder(t, "alice"), noise(1<<20)
	carol := alice.bringIn("carol", true)
	alice.bringIn("dave", false).close()
	s.split(t, []*person{alice}, []*person{carol})
	carol.removes("dave")
	carol.writes("f", data)
	file := carol.creates("copy", data[:600_000])
	ticket := alice.movesTo(newSite(t))
	alice.removes("dave")
	check.OK(t, carol.follows(ticket))
	carol.appends(file, data[600_000:])
	carol.closes(file)
	converge(carol, alice)
	alice.holds(map[string]string{"f": data, "copy": data})
}
