package device

import (
	"bytes"
	"crypto/rand"
	"testing"

	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// pours appends random bytes to an open file, as a mount would.
func (p *player) pours(ino inodes.Ino, size int) []byte {
	p.t.Helper()
	data := make([]byte, size)
	rand.Read(data)
	for at := 0; at < size; at += 128 << 10 {
		check.OK(p.t, p.Room.AwaitRoom(p.t.Context()))
		_, _, err := p.Volume.Files.Write(p.t.Context(), ino, openfiles.AtEnd, data[at:at+128<<10])
		check.OK(p.t, err)
	}
	return data
}

func TestWhatIsWrittenIntoAPinnedFolderStays(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(p *player, ino inodes.Ino){
		"still open": func(*player, inodes.Ino) {},
		"through a cleaning": func(p *player, _ inodes.Ino) {
			check.Must(p.Cleaner.Clean(p.t.Context(), 0))(p.t)
		},
		"closed, and not yet published": func(p *player, ino inodes.Ino) {
			check.OK(p.t, p.Exchange.PublishHead(check.Must(p.Link.Ready(p.t.Context()))(p.t), func(*history.Head) { // which holds the next head up
				check.OK(p.t, p.Volume.Files.Release(p.t.Context(), ino, true))
				p.pours(check.Must(p.Volume.Metadata.Create(p.t.Context(), inodes.Root, "more", records.Attr{}, true))(p.t).Ino, 8<<20)
			}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, alice := t.Context(), firstPlayer(t)
			alice.restarts(Options{CacheSize: 2 << 20})
			dir := check.Must(alice.Volume.Metadata.Make(ctx, inodes.Root, "pinned", records.Attr{Kind: records.Directory}, nil))(t).Ino
			check.OK(t, alice.Pins.Pin(ctx, "pinned"))
			pinned := check.Must(alice.Volume.Metadata.Create(ctx, dir, "file", records.Attr{}, true))(t).Ino
			want := alice.pours(pinned, 6<<20)
			alice.pours(check.Must(alice.Volume.Metadata.Create(ctx, inodes.Root, "other", records.Attr{}, true))(t).Ino, 8<<20)
			meanwhile(alice, pinned)
			check.Equal(t, alice.Status(ctx).CacheBytes < 10<<20, true) // only the pinned file is spared

			alice.restarts(noServer)
			dir = check.Must(alice.Volume.Metadata.Lookup(ctx, inodes.Root, "pinned"))(t).Ino
			pinned = check.Must(alice.Volume.Metadata.Lookup(ctx, dir, "file"))(t).Ino
			check.Must(alice.Volume.Files.Open(ctx, pinned, false))(t)
			got := make([]byte, len(want))
			check.Must(alice.Volume.Files.Read(ctx, pinned, 0, got))(t)
			check.Equal(t, bytes.Equal(got, want), true)
		})
	}
}
