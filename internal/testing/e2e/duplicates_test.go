//go:build linux

package e2e

import (
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func TestTwoMembersCopyInTheSameFolder(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local)
	source := t.TempDir()
	rig.Shell(t, source, `mkdir -p d/e; touch empty; echo small > d/small.txt; ln d/small.txt d/e/link; ln -s d/small.txt symlink
		head -c 3000000 /dev/urandom > large; for n in {1..20}; do head -c ${n}000 large > d/$n; done`)
	alice.Put("old", "before")
	rig.Converge(alice, bob)
	server.Stop()
	alice.Shell("cp -a " + source + " in; cat in/large > old")
	bob.Shell("cp -a " + source + " in; dd if=in/large of=old bs=70001 oflag=sync status=none")
	server.Start()
	rig.Converge(alice, bob)
	for _, m := range []*rig.Member{alice, bob} {
		m.Sync()
		check.Equal(t, rig.Files(t, m.Path("in")), rig.Files(t, source))
		check.Equal(t, m.Shell("cmp old in/large; stat -c %h in/d/e/link; echo *"), "2\nin old")
		check.Equal(t, m.Status().Conflicts, 0)
		check.Equal(t, m.Events(events.Conflict), nil)
	}
}
