package e2e

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

var storeVolume = flag.String("store-volume", "", "make a volume in today's formats, and store it in this new file")

const (
	storedPassphrase = "a stored passphrase\n"
	describeAll      = `find . -mindepth 1 -printf '%p %y %m %n %s %T@ %l\n' | sort; find . -type f | sort | xargs -d '\n' sha256sum; getfattr -d file`
)

// TestStoredVolume reads a volume from each format. Each has been moved to
// a second generation, and has a removal, history, a locked key and unpublished work.
func TestStoredVolume(t *testing.T) {
	t.Parallel()
	rig.NeedProgram(t, "getfattr")
	if *storeVolume != "" {
		makeStoredVolume(t, check.Must(filepath.Abs(*storeVolume))(t))
	}
	archives := check.Must(filepath.Glob("testdata/format-*.tar.gz"))(t)
	atMost(t, "one volume", 1, int64(len(archives)))
	for _, archive := range archives {
		t.Run(filepath.Base(archive), func(t *testing.T) { readStoredVolume(t, archive) })
	}
}

func readStoredVolume(t *testing.T, archive string) {
	dir := rig.Dir(t)
	rig.Run(t, "tar", "-xzf", archive, "--no-same-owner", "-C", dir).OK()
	server := rig.Start(t, "", "faustd", "serve", "--data", dir+"/server", "--listen", rig.Host()+":0")
	address := server.Await("listening on ")
	alice, bob := rig.NewMember(t, "alice"), rig.NewMember(t, "bob")
	alice.Home, bob.Home = dir+"/alice", dir+"/bob"
	bob.Mount("--server", address, "--passphrase-file", dir+"/passphrase")
	alice.Mount("--server", address)
	rig.Converge(alice, bob)
	want := string(check.Must(os.ReadFile(dir + "/description"))(t))
	for _, m := range []*rig.Member{alice, bob, alice.Invite("dave").Mount()} {
		check.Equal(t, m.Shell(describeAll), want)
	}
	alice.Run("verify", rig.Volume).OK()
	versions, brief := versionsOf(t, bob, "file")
	check.Equal(t, brief, []string{"carol 6 false", "alice 7 false"})
	bob.Run("restore", bob.Path("file"), "--at", versions[0].Time).OK()
	alice.Sees("file", "first\n")
	check.Equal(t, bob.Status().Pins, []string{"dir"})
	importProbe(alice, rig.Shell(t, dir, "cat probe")).OK()
	rig.Run(t, "faustfs", "evidence", "verify", dir+"/alice/volumes/team/evidence.txt").OK()
}

func makeStoredVolume(t *testing.T, archive string) {
	if _, err := os.Stat(archive); err == nil {
		t.Fatalf("%s exists; delete it first, unless its format is released", archive)
	}
	first, alice, bob := rig.Pair(t, rig.Local)
	carol := alice.Invite("carol").Mount()
	carol.Put("file", "first\n")
	carol.Shell(`mkdir -p dir/sub; seq 2000 > dir/numbers; ln dir/numbers hard; ln -s dir soft; mkfifo fifo; for n in $(seq 60); do echo $n > dir/sub/$n; done
		for n in $(seq 12); do echo $n | dd of=sparse bs=1M seek=$n conv=notrunc status=none; done; chmod 750 dir; echo x > $'odd \xff name'`)
	carol.Unmount()
	alice.Run("remove", rig.Volume, "carol").OK()
	rollBack := backUpServer(t, first)
	alice.Shell("echo second > file; setfattr -n user.note -v kept file")
	rig.Converge(alice, bob)
	rollBack()
	alice.AwaitState("failed")
	server := rig.NewServer(t, rig.Local)
	bob.Run("recover", rig.Volume, alice.Run("recover", rig.Volume, "--server", server.URL()).OK()).OK()
	bob.Run("pin", bob.Path("dir")).OK()
	alice.Run("gc", rig.Volume).OK()
	bob.Files()
	alice.Unmount()
	server.Stop()
	bob.Shell("seq 1000 > unpublished")

	dir := t.TempDir()
	for name, content := range map[string]string{"description": bob.Shell(describeAll), "probe": probeOf(bob), "passphrase": storedPassphrase} {
		check.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	bob.Unmount()
	bob.Run("passphrase", "--new-passphrase-file", dir+"/passphrase").OK()
	for name, from := range map[string]string{"server": server.Data, "alice": alice.Home, "bob": bob.Home} {
		rig.Run(t, "cp", "-a", from, filepath.Join(dir, name)).OK()
	}
	rig.Run(t, "tar", "-czf", archive, "--exclude", "mountpoint", "--numeric-owner", "-C", dir, ".").OK()
}

func TestNewerFormatsAreRefused(t *testing.T) {
	t.Parallel()
	alice := rig.NewServer(t, rig.Local).Found("alice")
	alice.Sync()
	segment := check.Must(filepath.Glob(alice.Home + "/volumes/team/outbox/*.seg"))(t)[0]
	for path, newer := range map[string]func(string) string{
		alice.Home + "/device.key": func(string) string { return string(codec.Format[int]{Name: "device key", Number: 2}.Encode(0)) },
		segment:                    func(old string) string { return strings.Replace(old, "segment 1", "segment 2", 1) },
	} {
		old := check.Must(os.ReadFile(path))(t)
		check.OK(t, os.WriteFile(path, []byte(newer(string(old))), 0o600))
		alice.Run("sync", rig.Volume).Exits(1, "format 2", "upgrade")
		check.Equal(t, string(check.Must(os.ReadFile(path))(t)), newer(string(old)))
		check.OK(t, os.WriteFile(path, old, 0o600))
	}
	alice.Sync()
}
