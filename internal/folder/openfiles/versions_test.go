package openfiles_test

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// noise returns bytes of which no two blocks are equal.
func noise(label string, size int) string {
	var text strings.Builder
	for n := 0; text.Len() < size; n++ {
		fmt.Fprintf(&text, "%s%-500d", label, n)
	}
	return text.String()[:size]
}

func TestAReaderKeepsItsVersion(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("put f old; ln f g")
	bob.Pull(alice)
	before, old := bob.Stat("f"), bob.OpenToRead("f")
	alice.Run("put f newer")
	bob.Pull(alice)
	check.OK(t, bob.Files.Flush(bob.Ctx))
	check.Equal(t, bob.ReadOpen(old), "old")
	check.Equal(t, bob.Listing(), "f=newer g=newer")
	check.Equal(t, bob.Stat("g").Number, before.Number)
	check.Equal(t, inodes.NumberOf(bob.Files.ID(bob.Ino("g"))), before.Number)
	_, err := bob.Files.Open(bob.Ctx, old, true)
	check.Is(t, err, syscall.ESTALE)
	check.Is(t, bob.Files.Truncate(bob.Ctx, old, 0, false), syscall.ESTALE)

	check.OK(t, bob.Files.Release(bob.Ctx, old, false))
	check.OK(t, bob.Files.Tend(bob.Ctx))
	bob.Files.Forget(old, 100)
	check.Equal(t, bob.Files.Count(), 0)
	check.Equal(t, bob.Listing(), "f=newer g=newer")
}

func TestTheLastWriterLeavesItsVersionToTheReaders(t *testing.T) {
	for change, want := range map[string]string{"put f new": "old", "put f older": "older"} {
		alice, bob := foldertest.NewPair(t)
		alice.Run("put f old")
		bob.Pull(alice)
		reader, writer := bob.OpenToRead("f"), bob.Open("f")
		alice.Run(change)
		bob.Pull(alice)
		check.Equal(t, bob.Listing(), "f=old")
		bob.Release(writer)
		check.Equal(t, bob.ReadOpen(reader), want)
		check.Equal(t, bob.Listing(), alice.Listing())
	}
}

// withAnOldVersion returns a member who has f open as "old", which is now "A".
func withAnOldVersion(t *testing.T) (*foldertest.Member, inodes.Ino) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("put f old")
	bob.Pull(alice)
	old := bob.OpenToRead("f")
	alice.Run("put f A")
	bob.Pull(alice)
	return bob, old
}

func TestWritingAnOldVersionKeepsTheNewer(t *testing.T) {
	bob, old := withAnOldVersion(t)
	reader, writer := bob.OpenToRead("f"), bob.Open("f")
	_, err := bob.Files.Reopen(bob.Ctx, old, true)
	check.Is(t, err, syscall.ESTALE)
	bob.Release(writer)
	check.Must(bob.Files.Reopen(bob.Ctx, old, true))(t)
	bob.Pwrite(old, 0, "B")
	bob.Release(old)
	check.Equal(t, bob.Listing(), "f=Bld f.conflict-alice=A")
	check.Equal(t, bob.ReadOpen(reader), "A")
}

func TestReadersSeeAppendsAndNothingElse(t *testing.T) {
	t.Parallel()
	sizes := []int{0, 10, content.MaxInline, content.MaxTail, content.MaxListed * content.BlockSize, content.MaxListed*content.BlockSize + 10}
	for _, size := range sizes {
		for _, more := range []int{5, content.BlockSize + 5} {
			for _, touched := range []int{-1, 0, size - 1} {
				if touched >= size {
					continue
				}
				alice, bob := foldertest.NewPair(t)
				want := noise("old", size)
				alice.Put("f", want)
				bob.Pull(alice)
				reader, writer := bob.OpenToRead("f"), alice.Open("f")
				alice.Pwrite(writer, openfiles.AtEnd, noise("more", more))
				if touched >= 0 {
					alice.Pwrite(writer, int64(touched), "#")
				} else {
					want += noise("more", more)
				}
				alice.Release(writer)
				bob.Pull(alice)
				if bob.ReadOpen(reader) != want || bob.Read(bob.Ino("f")) != alice.Read(writer) {
					t.Errorf("wrong content with %d bytes, %d more and a write at %d", size, more, touched)
				}
				if fetched := bob.Source.Fetched.Load(); fetched > 50 {
					t.Errorf("%d blocks were fetched", fetched)
				}
			}
		}
	}
}

func TestAnOldVersionDoesNotDisplaceAClosedDraft(t *testing.T) {
	bob, old := withAnOldVersion(t)
	writer, want := bob.Open("f"), noise("new", 2*content.MaxInline)
	bob.Rewrite(writer, want)
	bob.Meanwhile = func() { // as if sealing had failed, and the kernel had dropped the inode
		bob.Files.Forget(writer, 100)
		_, err := bob.Files.Reopen(bob.Ctx, old, true)
		check.Is(t, err, syscall.ESTALE)
	}
	bob.Release(writer)
	check.Equal(t, bob.Read(bob.Ino("f")), want)
}

// A withholder has no answer for reads of data, as if its storage nodes were down.
type withholder struct{ blocks.Source }

func (withholder) Read(context.Context, blocks.Ref, int64, []byte) (int, error) {
	return 0, fault.New(fault.Offline, "no answer")
}

func TestAComparisonPutsOffAMergeOnlyOnce(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	bob.Config.Blocks = withholder{bob.Source}
	bob.Volume = check.Must(volume.New(bob.Config, nil))(t)
	alice.Put("f", noise("old", 2*content.MaxInline))
	bob.Pull(alice)
	reader := bob.OpenToRead("f")
	alice.Put("f", noise("new", 3*content.MaxInline))
	check.Fails(t, bob.Merge(bob.Ctx, alice.Head()), "no answer")
	bob.Pull(alice)
	check.Equal(t, bob.Stat("f").Size, 3*content.MaxInline)
	check.Equal(t, check.Must(bob.Metadata.Stat(bob.Ctx, reader))(t).Size, 2*content.MaxInline)
}
