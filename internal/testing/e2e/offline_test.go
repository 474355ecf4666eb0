package e2e

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func TestOffline(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice").Mount()
	alice.Shell("mkdir many pinned; for n in $(seq 200); do echo $n > many/$n; done")
	for _, name := range []string{"read", "unread", "pinned/file"} {
		alice.Put(name, rig.Random(600_000))
	}
	alice.Sync()
	bob := alice.Invite("bob").Mount()
	read := bob.Get("read")
	bob.Run("pin", bob.Path("pinned")).OK()
	bob.Run("pin", bob.Path("absent")).Exits(1, "check the path")
	bob.Run("unpin", bob.Path("pinned/file")).Exits(1, "as a part of")
	before := bob.Status().CacheBytes
	alice.Put("pinned/later", rig.Random(600_000))
	rig.Eventually(t, func() error {
		if grown := bob.Status().CacheBytes - before; grown < 600_000 {
			return fmt.Errorf("bob has fetched only %d bytes", grown)
		}
		return nil
	})
	bob.Unmount()
	server.Stop()

	check.Equal(t, bob.Mount().Shell("cat many/* | wc -l"), "200")
	check.Equal(t, bob.Get("read"), read)
	check.Equal(t, rig.Files(t, bob.Path("pinned")), rig.Files(t, alice.Path("pinned")))
	_, err := os.ReadFile(bob.Path("unread"))
	check.Is(t, err, syscall.EIO)
	bob.AwaitEvent(events.Warning, `"unread"`)
	bob.Shell("echo offline > new; mv many moved; rm unread")
	bob.Run("sync", rig.Volume, "--timeout", "200ms").Exits(4)
	check.Contains(t, bob.Unmount(), "left unpublished")

	bob.Mount()
	server.Start()
	alice.Sees("new", "offline\n")
	bob.AwaitEvent(events.Online, "")
	check.Equal(t, bob.Events(events.Damaged), nil)
}

func TestSilentServer(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	alice.Put("uncached", rig.Random(600_000))
	rig.Converge(alice, bob)
	server.Signal(syscall.SIGSTOP)
	rig.Run(t, "timeout", "-s", "INT", "0.5", "cat", bob.Path("uncached")).Exits(124)
	bob.Put("meanwhile", "x")
	_, err := os.ReadFile(bob.Path("uncached"))
	check.Is(t, err, syscall.EIO)
	bob.AwaitState(status.Offline)
	server.Signal(syscall.SIGCONT)
	alice.Sees("meanwhile", "x")
	check.Equal(t, bob.Get("uncached"), alice.Get("uncached"))
}

func TestCacheSize(t *testing.T) {
	t.Parallel()
	const limit, slack = 4 << 20, 2 << 20 // for the state, the indexes and the blocks being written
	server, alice, bob := rig.Pair(t, rig.Local, "--cache-size", "4MiB")
	pinned, large := rig.Random(500_000), rig.Random(14<<20)
	alice.Put("pinned", pinned)
	bob.Sees("pinned", pinned)
	bob.Run("pin", bob.Path("pinned")).OK()
	alice.Put("large", large)
	atMost(t, "the writer", rig.Size(alice.Home), limit+slack)
	bob.Sees("large", large)
	atMost(t, "the reader", rig.Size(bob.Home), limit+slack)
	bob.Unmount()
	server.Stop()

	check.Equal(t, bob.Mount().Get("pinned"), pinned)
	f := check.Must(os.Create(bob.Path("offline")))(t)
	written, err := f.WriteString(large)
	check.Is(t, err, syscall.ENOSPC)
	check.OK(t, f.Close())
	atMost(t, "the offline writer", rig.Size(bob.Home), limit+slack)
	atMost(t, "half the cache", limit/2, int64(written))
	server.Start()
	alice.Sees("offline", large[:written])
}

func TestQuota(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local, "--quota", "8MiB")
	alice := server.Found("alice").Mount()
	check.Equal(t, alice.Shell("df -B1 --output=size . | tail -n1 | tr -d ' '"), fmt.Sprint(8<<20))
	large := rig.Random(40 << 20)
	f := check.Must(os.Create(alice.Path("large")))(t)
	written, err := f.WriteString(large)
	check.Is(t, err, syscall.EDQUOT)
	check.OK(t, f.Close())
	alice.Sync()
	bob := alice.Invite("bob").Mount()
	check.Equal(t, rig.Brief(bob.Get("large")), rig.Brief(large[:written]))

	alice.Shell("rm large")
	alice.Run("gc", rig.Volume, "--keep", "0s").OK()
	alice.Put("fits", large[:1<<20])

	// What was taken offline and does not fit stays here, and deleting it lets the rest through.
	bob.Unmount()
	bob.Mount("--server", rig.Host()+":1").Put("too much", large)
	bob.Put("small", large[:100_000])
	bob.Unmount()
	bob.Mount().Run("sync", rig.Volume).Exits(1, "quota")
	check.Equal(t, rig.Brief(bob.Get("too much")), rig.Brief(large))
	bob.Shell("rm 'too much'")
	bob.Sync()
	alice.Sees("small", large[:100_000])
	bob.Run("gc", rig.Volume, "--keep", "0s").OK()
	bob.Put("fits too", large[:1<<20])
}
