package e2e

import (
	"encoding/hex"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// digits compress to half their size.
func digits(size int) string { return hex.EncodeToString([]byte(rig.Random(size / 2))) }

func foundFormat1(t *testing.T, server *rig.Server, name string) *rig.Member {
	t.Helper()
	m := rig.NewMember(t, name)
	m.Run("init", rig.Volume, "--server", server.URL(), "--name", name, "--format", "1").OK()
	return m
}

func TestUpgrade(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	carol := server.Found("carol")
	check.Equal(t, carol.Status().Format, 2)
	for _, format := range []string{"0", "3", "two"} {
		carol.Run("init", "other", "--server", server.URL(), "--format", format).Exits(2, "--format")
	}

	alice := foundFormat1(t, server, "alice")
	bob := alice.Invite("bob")
	bob.Run("upgrade", rig.Volume).Exits(1, "only an admin")
	server.Stop()
	alice.Run("upgrade", rig.Volume).Exits(4, server.Address)
	server.Start()
	check.Equal(t, alice.Status().Format, 1)

	alice.Run("upgrade", rig.Volume).Exits(0, "now has format 2", "stops syncing", "keeps its unpublished work")
	for _, m := range []*rig.Member{alice, bob} {
		m.Run("upgrade", rig.Volume).Exits(0, "format 2 already")
		check.Equal(t, m.Status().Format, 2)
	}
	bob.AwaitEvent(events.Member, "alice has upgraded the volume")
}

func TestGosSourceTakesAboutAThirdOfItsSize(t *testing.T) {
	if check.Scale(0, 1) == 0 {
		t.Skip("copies over 100 MB; set FAUSTFS_LONG=1")
	}
	server, alice, bob := rig.Pair(t, rig.Local)
	source := filepath.Join(rig.Run(t, "go", "env", "GOROOT").OK(), "src")
	server.Stop() // or a busy machine, where the copy takes minutes, would add a tree to the history for each second
	rig.Shell(t, source, "tar -c --mode u+w . | tar -x -C '"+alice.Dir+"'")
	server.Start()
	rig.Converge(alice, bob)
	check.Equal(t, bob.Files(), rig.Files(t, source))
	server.Stop()
	stored, size := rig.Size(server.Data), rig.Size(source)
	t.Logf("the server's directory has %d bytes, for %d: %.1f%%", stored, size, 100*float64(stored)/float64(size))
	atMost(t, "the server's directory", stored, size*36/100)
}
