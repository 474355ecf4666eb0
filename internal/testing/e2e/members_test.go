package e2e

import (
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func memberNames(t *testing.T, m *rig.Member, flags ...string) (names []string) {
	t.Helper()
	var members []membership.Member
	check.OK(t, json.Unmarshal([]byte(m.Run(append([]string{"members", rig.Volume, "--json"}, flags...)...).OK()), &members))
	for _, member := range members {
		names = append(names, member.Name)
	}
	return names
}

func TestRemoval(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	carol := alice.Invite("carol", "--admin").Mount()
	void := carol.Run("invite", rig.Volume, "dave").OK()
	carol.Put("last words", rig.Random(400_000))
	carol.Sync()
	bob.Run("remove", rig.Volume, "carol").Exits(1, "only an admin")
	alice.Run("remove", rig.Volume, "nobody").Exits(1, "no member")
	alice.Run("remove", rig.Volume, "carol").Exits(0, "invitations for dave")

	carol.AwaitState(status.Removed)
	carol.Run("sync", rig.Volume).Exits(6, "removed")
	check.Is(t, os.WriteFile(carol.Path("more"), nil, 0o600), syscall.EROFS)
	rig.NewMember(t, "dave").Run("join", void).Exits(1, "removed since")
	alice.Run("remove", rig.Volume, "alice").Exits(1, "last admin")
	bob.AwaitEvent(events.Member, "carol has been removed")
	check.Equal(t, memberNames(t, bob), []string{"alice", "bob"})
	check.Equal(t, memberNames(t, bob, "--all"), []string{"alice", "bob", "carol"})

	bob.Put("later", rig.Random(400_000))
	bob.Sync("--stable")
	alice.Sync()
	check.Equal(t, alice.Files(), map[string]string{"last words": rig.Brief(carol.Get("last words")), "later": rig.Brief(bob.Get("later"))})

	carol.Run("join", alice.Run("invite", rig.Volume, "carol", "--admin").OK()).OK()
	check.Equal(t, carol.Files(), alice.Files())
	carol.Run("remove", rig.Volume, "alice").OK()
	alice.AwaitState(status.Removed)
	carol.Put("still", "works")
	bob.Sees("still", "works")
	neverFailed(t, alice, bob, carol)
}

func TestTwoAdminsAtOnceAndABusyMember(t *testing.T) {
	t.Parallel()
	alice := rig.NewServer(t, rig.Local).Found("alice")
	bob := alice.Invite("bob", "--admin")
	busy := alice.Invite("busy").Mount()
	alice.Invite("idle")
	writer := rig.Start(t, "", "bash", "-c", `cd "$0"; while echo x > $RANDOM; do sleep 0.01; done`, busy.Dir)
	var results [4]rig.Result
	var all sync.WaitGroup
	all.Go(func() { results[0] = alice.Run("remove", rig.Volume, "busy") })
	all.Go(func() { results[1] = bob.Run("remove", rig.Volume, "idle") })
	all.Go(func() { results[2] = alice.Run("invite", rig.Volume, "x") })
	all.Go(func() { results[3] = bob.Run("invite", rig.Volume, "y") })
	all.Wait()
	for _, r := range results {
		r.OK()
	}
	writer.Wait()
	check.Equal(t, memberNames(t, bob), []string{"alice", "bob"})
	rig.Converge(alice, bob)
	check.Equal(t, alice.Mount().Files(), bob.Mount().Files())
	neverFailed(t, alice, bob, busy)
}

func TestPaperKeyAndInvitationByKey(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local)
	paper := alice.Run("invite", rig.Volume, "paper", "--admin", "--expires", "never").OK()
	withdrawn := alice.Run("invite", rig.Volume, "eve").OK()
	alice.Run("remove", rig.Volume, "eve").OK()
	rig.NewMember(t, "eve").Run("join", withdrawn).Exits(1, "withdrawn")

	carol := rig.NewMember(t, "carol")
	id := carol.Run("id").OK()
	check.Equal(t, carol.Run("id").OK(), id)
	open := alice.Feed(id, "invite", rig.Volume, "carol", "--key", "-").Exits(0, "no secret").OK()
	rig.NewMember(t, "thief").Run("join", open).Exits(1, "another device")
	carol.Run("join", open).OK()

	bob.Put("before", rig.Random(100_000))
	bob.Sync()
	alice.Run("remove", rig.Volume, "bob").OK()
	alice.Put("after", rig.Random(100_000))
	alice.Sync()
	want := alice.Files()
	alice.Kill()

	heir := rig.NewMember(t, "heir")
	heir.Feed(paper, "join", "-").OK()
	check.Equal(t, heir.Mount().Files(), want)
	heir.Run("remove", rig.Volume, "alice").OK()
}

func TestPassphrase(t *testing.T) {
	t.Parallel()
	alice := rig.NewServer(t, rig.Local).Found("alice").Mount()
	alice.Put("secret-name", "secret-content")
	alice.Unmount()
	file := filepath.Join(t.TempDir(), "passphrase")
	check.OK(t, os.WriteFile(file, []byte("\ufeffcorrect horse \r\n"), 0o600))
	alice.Run("passphrase", "--new-passphrase-file", file).OK()

	rig.Run(t, "setsid", "-w", "faustfs", "--home", alice.Home, "status", rig.Volume).Exits(1, "locked", "--passphrase-file")
	alice.Feed("p\xe4ss\n", "sync", rig.Volume, "--passphrase-file", "-").Exits(1, "not UTF-8")
	alice.Feed("wrong\n", "sync", rig.Volume, "--passphrase-file", "-").Exits(1, "passphrase is wrong")
	alice.Feed("correct horse", "mount", rig.Volume, alice.Dir, "--daemon", "--passphrase-file", "-").OK()
	check.Equal(t, alice.Get("secret-name"), "secret-content")
	invitation := alice.Run("invite", rig.Volume, "bob").OK()
	alice.Run("unmount", alice.Dir).OK()

	check.OK(t, filepath.WalkDir(alice.Home, func(path string, e fs.DirEntry, err error) error {
		if info := check.Must(e.Info())(t); info.Mode().Perm()&0o077 != 0 {
			t.Errorf("others may use %s", path)
		}
		if data, _ := os.ReadFile(path); strings.Contains(string(data), "secret-content") || strings.Contains(string(data), invitation) {
			t.Errorf("%s shows a secret", path)
		}
		return err
	}))
	alice.Run("passphrase", "--remove", "--passphrase-file", file).OK()
	alice.Sync()
}

func TestARemovedMembersUploadsOutlastACleaning(t *testing.T) {
	t.Parallel()
	_, alice, bob := rig.Pair(t, rig.Local, "--cache-size", "2MiB")
	content := rig.Random(8 << 20)
	f := check.Must(os.Create(bob.Path("unpublished")))(t)
	check.Must(f.WriteString(content))(t)
	alice.Run("remove", rig.Volume, "bob").OK()
	bob.AwaitState(status.Removed)
	check.OK(t, f.Close())
	alice.Run("gc", rig.Volume).OK()
	bob.Run("join", alice.Run("invite", rig.Volume, "bob").OK()).OK()
	alice.Sees("unpublished", content)
}
