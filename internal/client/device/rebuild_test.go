package device

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/past"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/restore"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestTwoWhoRebuildABrokenFolderGetEachFileOnce(t *testing.T) {
	t.Parallel()
	ctx, alice := t.Context(), firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	alice.writes("d/file", "once")
	allSync(alice, bob, mallory)
	want, before, sound := alice.folder(), time.Now(), bob.Volume.Backlog().Base.Root
	bob.restarts(noServer)

	junk := check.Must(mallory.Blocks.Put(blocks.Node, []byte("junk")))(t)
	mallory.lies(func(h *history.Head) { h.Snapshot.Root = tree.Ref{Block: junk} })
	mallory.shut()
	alice.syncs()
	alice.Volume.Assert() // her work on top of the broken tree
	alice.syncs()
	alice.removes("mallory")

	check.OK(t, bob.Volume.Rebuild(ctx, restore.Options{From: records.ViewOf(bob.Volume.Forest().Local(), sound)}))
	bob.restarts(Options{})
	for _, p := range []*player{bob, alice} {
		check.Equal(t, fault.KindOf(p.Sync(ctx)), fault.Damaged)
	}
	check.Must(alice.Past.Restore(ctx, past.Restoration{At: before, Delete: true}))(t)
	check.Equal(t, alice.folder(), want)
	allSync(alice, bob)
	check.Equal(t, bob.folder(), want)
}
