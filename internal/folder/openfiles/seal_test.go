package openfiles_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// Alice holds f open for writing while Bob's change is merged.
func TestOpenFilesAcrossAMerge(t *testing.T) {
	for name, c := range map[string]struct{ bob, write, alice, want string }{
		"she writes":                {"put d/f BBBB", "A", "", "d/ d/f=Ald d/f.conflict-bob=BBBB"},
		"she only closes":           {"put d/f B", "", "", "d/ d/f=B"},
		"she writes what is gone":   {"rm d/f; rm d", "A", "", "d/ d/f=Ald"},
		"she closes what is gone":   {"rm d/f; rm d", "", "", ""},
		"she writes what has moved": {"mv d/f g", "A", "", "d/ g=Ald"},
		"she replaces it":           {"put d/f B", "", "put t A; mv t d/f", "d/ d/f=A d/f.conflict-bob=B"},
		"she unlinks it":            {"put d/f B", "", "rm d/f", "d/ d/f.conflict-bob=B"},
	} {
		t.Run(name, func(t *testing.T) {
			alice, bob := foldertest.NewPair(t)
			alice.Run("mkdir d; put d/f old")
			foldertest.Converge(alice, bob)
			ino := alice.Open("d/f")
			bob.Run(c.bob)
			alice.Pull(bob)
			check.Equal(t, alice.ReadOpen(ino), "old")
			alice.Pwrite(ino, 0, c.write)
			alice.Run(c.alice)
			alice.Release(ino)
			foldertest.Converge(alice, bob)
			check.Equal(t, bob.Listing(), c.want)
			check.Equal(t, len(alice.Events), strings.Count(c.want, ".conflict-"))
		})
	}
}

func TestOthersSeeNoHalfWrittenFile(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("put f old")
	rewritten, created := alice.Open("f"), alice.Open("g")
	alice.Rewrite(rewritten, "")
	alice.Pwrite(created, 0, "half")
	check.OK(t, alice.Files.Tend(alice.Ctx))
	bob.Pull(alice)
	check.Equal(t, bob.Listing(), "f=old")

	alice.Skew += openfiles.QuietTime
	check.OK(t, alice.Files.Tend(alice.Ctx))
	bob.Pull(alice)
	check.Equal(t, bob.Listing(), "f=old g=half")
}

func TestFilesThatNeverGoQuiet(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("put log -; put rewritten old")
	log, rewritten, created := alice.Open("log"), alice.Open("rewritten"), alice.Open("created")
	alice.Rewrite(rewritten, "")
	copied := strings.Repeat("x", 100_000)
	for range 3 {
		alice.Skew += openfiles.BusyTime / 2
		for _, ino := range []inodes.Ino{log, rewritten} {
			alice.Pwrite(ino, openfiles.AtEnd, "x")
		}
		alice.Pwrite(created, 0, copied)
		check.OK(t, errors.Join(alice.Files.Tend(alice.Ctx), alice.Save()))
	}
	bob.Pull(alice)
	check.Equal(t, bob.Listing(), "log=-xx rewritten=old")
	alice.Boot()
	check.Equal(t, alice.Listing(), "created="+copied+" log=-xx rewritten=old")
}
