package e2e

import (
	"os"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func TestTwoSidesWithARemovalEachComeTogether(t *testing.T) {
	t.Parallel()
	server := rig.NewServer(t, rig.Local)
	alice := server.Found("alice")
	bob := alice.Invite("bob", "--admin")
	alice.Invite("carol")
	alice.Invite("dave")
	bob.Sync()
	twin := fork(server)
	alice.Mount().Run("remove", rig.Volume, "carol").OK()
	bob.Mount("--server", twin.Address).Run("remove", rig.Volume, "dave").OK()
	left, right, log := rig.Random(100_000), rig.Random(3<<20), rig.Random(100_000)
	alice.Put("left", left)
	bob.Put("right", right)
	alice.Sync()
	bob.Sync()
	reader := check.Must(os.Open(bob.Path("right")))(t)
	defer reader.Close()
	writer := check.Must(os.Create(bob.Path("log")))(t)
	defer writer.Close()
	check.Must(writer.WriteString(log))(t)

	importProbe(alice, probeOf(bob)).Exits(3)
	ticket := alice.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).Exits(0, "faustfs remove team dave").OK()
	bob.Run("recover", rig.Volume, ticket).Exits(1, "faustfs remove team dave")
	alice.Run("remove", rig.Volume, "dave").OK()
	alice.Sync()
	bob.Run("recover", rig.Volume, ticket).OK()
	twin.Stop()

	check.Must(writer.WriteString("more"))(t)
	check.OK(t, writer.Close())
	end := make([]byte, 1000)
	check.Must(reader.ReadAt(end, int64(len(right)-len(end))))(t)
	check.Equal(t, string(end), right[len(right)-len(end):])
	rig.Converge(bob, alice)
	want := map[string]string{"left": rig.Brief(left), "right": rig.Brief(right), "log": rig.Brief(log + "more")}
	check.Equal(t, alice.Files(), want)
	check.Equal(t, bob.Files(), want)
	check.Equal(t, memberNames(t, bob), []string{"alice", "bob"})
}

func TestAMoveLosesNoProofAgainstTheFormerServer(t *testing.T) {
	t.Parallel()
	mailbox := []string{"--probe-after", "300ms", "--mailbox", t.TempDir()}
	server, alice, bob := forkedPair(t)
	alice.Run("recover", rig.Volume, "--server", rig.NewServer(t, rig.Local).URL()).OK()
	key := rig.Run(t, "faustd", "key", "--data", server.Data).OK()
	importProbe(alice, probeOf(bob)).Exits(3, "former server", key)
	check.Contains(t, bob.Feed(alice.Run("evidence", "export", rig.Volume).OK(), "evidence", "verify", "-").OK(), key)
	alice.AwaitEvent(events.Fail, "former server")
	alice.Put("after", "x")
	alice.Sync()

	for _, m := range []*rig.Member{alice, bob} {
		m.Unmount()
		m.Mount(mailbox...)
	}
	bob.AwaitState(status.Failed)
	alice.AwaitState(status.Online)
}
