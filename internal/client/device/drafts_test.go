package device

import (
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/restore"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// held counts the blocks of a kind that open files hold, and those of them that the device lacks.
func (p *player) held(kind blocks.Kind) (all, evicted int) {
	p.t.Helper()
	r := records.Reach{Loader: p.Volume.Forest().Local(), Visit: func(k blocks.Kind, ref blocks.Ref) bool {
		if k != kind {
			return true
		}
		if all++; !p.Blocks.OnDisk(ref.Name) {
			evicted++
		}
		return true
	}}
	check.OK(p.t, r.Holds(check.Must(p.Exchange.Fold(p.t.Context()))(p.t).Holds))
	return all, evicted
}

func (p *player) opensNew(name string) inodes.Ino {
	p.t.Helper()
	return check.Must(p.Volume.Metadata.Create(p.t.Context(), inodes.Root, name, records.Attr{}, true))(p.t).Ino
}

func TestEvictionSparesTheIndexOfAFileThatIsBeingWritten(t *testing.T) {
	t.Parallel()
	ctx, alice := t.Context(), firstPlayer(t)
	alice.restarts(Options{CacheSize: 2 << 20})
	scratch := alice.opensNew("scratch")
	check.OK(t, alice.Volume.Metadata.Remove(ctx, inodes.Root, "scratch", false))
	alice.pours(scratch, 3<<20)
	check.OK(t, alice.Sync(ctx))
	alice.pours(alice.opensNew("other"), 6<<20)

	nodes, evicted := alice.held(blocks.Node)
	check.Equal(t, nodes > 0, true)
	check.Equal(t, evicted, 0)
	_, evicted = alice.held(blocks.Data)
	check.Equal(t, evicted > 0, true)
}

func TestEvictionSparesAReplacedVersionOfAPinnedFile(t *testing.T) {
	t.Parallel()
	ctx, alice := t.Context(), firstPlayer(t)
	alice.restarts(Options{CacheSize: 2 << 20})
	file := alice.opensNew("file")
	check.OK(t, alice.Volume.Files.Seal(ctx, file))
	empty := restore.Options{From: alice.Volume.Present(ctx)}
	check.OK(t, alice.Pins.Pin(ctx, "file"))
	alice.pours(file, 1<<20)
	check.Must(alice.Volume.Files.Open(ctx, file, false))(t)
	check.OK(t, alice.Volume.Files.Release(ctx, file, true))
	check.OK(t, alice.Volume.Restore(ctx, "file", empty))
	alice.pours(alice.opensNew("other"), 6<<20)

	data, evicted := alice.held(blocks.Data)
	check.Equal(t, data > 0, true)
	check.Equal(t, evicted, 0)
}
