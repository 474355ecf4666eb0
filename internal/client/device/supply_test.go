package device

import (
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAMoveSparesWhatOpenFilesNeed(t *testing.T) {
	t.Parallel()
	alice := newSite(t).founder(t, "alice")
	bob := alice.bringIn("bob", false)
	content := noise(2 << 20)
	file := bob.creates("scratch", content)
	bob.unlinks("scratch")
	bob.writes("other", "which takes the blocks up")
	converge(bob, alice)
	check.OK(t, bob.follows(alice.movesTo(newSite(t))))
	check.OK(t, bob.follows(alice.movesTo(newSite(t))))
	converge(bob, alice)

	check.Equal(t, check.Must(alice.Cleaner.Clean(t.Context(), 0))(t).KeptBytes > 2<<20, true)

	bob.closes(file)
	bob.writes("last", "which settles them")
	converge(bob, alice)
	check.Equal(t, check.Must(alice.Cleaner.Clean(t.Context(), 0))(t).KeptBytes < 1<<20, true)
}
