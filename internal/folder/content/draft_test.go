package content_test

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// fragmented returns an open file of one-byte extents, with holes between them.
func fragmented(m *foldertest.Member, extents int64) inodes.Ino {
	ino := m.Open("f")
	for n := range extents {
		m.Pwrite(ino, 2*n, "x")
	}
	return ino
}

func TestVeryManyExtents(t *testing.T) {
	t.Parallel()
	const extents = 2*content.MaxDraftEdits + 100
	alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
	ino, twin := fragmented(alice, extents), alice.Open("g")
	for at := int64(0); at < 2*extents-1; {
		at += check.Must(alice.Files.Copy(alice.Ctx, ino, at, twin, at, 1<<30))(t)
	}
	check.OK(t, alice.Files.Truncate(alice.Ctx, ino, 3, true))
	check.Equal(t, alice.ReadOpen(ino), "x\x00x")
	check.Equal(t, alice.ReadOpen(twin)+"\x00" == string(bytes.Repeat([]byte("x\x00"), extents)), true)
}

func TestOfflineChangesToAnUncachedFileFailWhole(t *testing.T) {
	t.Parallel()
	const extents = 2 * content.MaxDraftEdits
	alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
	alice.Release(fragmented(alice, extents))
	check.OK(t, alice.Save())
	alice.Boot()
	ino := alice.Open("f")
	check.Must(alice.Files.Read(alice.Ctx, ino, 0, make([]byte, 2*content.MaxDraftEdits+100)))(t)
	alice.Source.Offline.Store(true)
	_, _, err := alice.Files.Write(alice.Ctx, ino, 2*extents-10, []byte("y"))
	check.Equal(t, fault.Is(err, fault.Offline), true)
	check.Equal(t, fault.Is(alice.Files.Truncate(alice.Ctx, ino, 1, true), fault.Offline), true)
	alice.Source.Offline.Store(false)
	check.Equal(t, alice.ReadOpen(ino)+"\x00" == string(bytes.Repeat([]byte("x\x00"), extents)), true)
}

func TestHolesAndCopiesStoreNoData(t *testing.T) {
	alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
	ino, twin, data := alice.Open("f"), alice.Open("g"), make([]byte, 4*content.BlockSize)
	alice.Pwrite(ino, 1<<50, string(data))
	written := alice.Source.Written.Load()
	check.Equal(t, check.Must(alice.Files.Copy(alice.Ctx, ino, 0, twin, 0, content.MaxSize))(t), 1<<50+4*content.BlockSize)
	check.Equal(t, check.Must(alice.Files.Seek(alice.Ctx, twin, 0, false))(t), 1<<50)
	alice.Release(twin)
	check.Equal(t, alice.Stat("g").Stored, 4*content.BlockSize)
	check.Equal(t, alice.Source.Written.Load(), written)
}

func TestASmallChangeToAHugeFileWritesLittle(t *testing.T) {
	t.Parallel()
	alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
	ino := alice.Open("f")
	alice.Pwrite(ino, 0, string(make([]byte, content.BlockSize)))
	for size := int64(content.BlockSize); size < 1<<30; size *= 2 {
		check.Equal(t, check.Must(alice.Files.Copy(alice.Ctx, ino, 0, ino, size, size))(t), size)
	}
	alice.Release(ino)
	alice.Head()
	var most int64
	for n := range int64(50) {
		before := alice.Source.Written.Load()
		alice.Pwrite(alice.Open("f"), n*21_000_000, string(binary.AppendVarint(make([]byte, 4095), n)))
		alice.Release(ino)
		alice.Head()
		most = max(most, alice.Source.Written.Load()-before)
	}
	if t.Logf("at most %d bytes", most); most > 64<<10 {
		t.Fail()
	}
}
