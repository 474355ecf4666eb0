package openfiles_test

import (
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

func nameless(m *foldertest.Member, data string) inodes.Ino {
	ino := check.Must(m.Metadata.CreateNameless(m.Ctx, inodes.Root, records.Attr{Mode: 0o600}, true))(m.T).Ino
	m.Pwrite(ino, 0, data)
	return ino
}

func TestANamelessFileIsHeldUntilItIsForgotten(t *testing.T) {
	t.Parallel()
	alice, _ := foldertest.NewPair(t)
	ino := nameless(alice, noise("f", content.BlockSize))
	check.OK(t, alice.Metadata.SetXattr(alice.Ctx, ino, "user.large", make([]byte, 2*content.MaxInline), metadata.XattrAny))
	held := func() int {
		check.OK(t, alice.Files.Flush(alice.Ctx))
		return len(check.Must(alice.Fold(alice.Ctx))(t).Holds.Contents)
	}
	alice.Release(ino)
	check.Equal(t, held(), 2)
	alice.Files.Forget(ino, 1)
	check.Equal(t, held(), 0)
}

func TestAFirstLinkIsOneStep(t *testing.T) {
	t.Parallel()
	alice, bob := foldertest.NewPair(t)
	data := noise("f", (content.MaxListed+1)*content.BlockSize+5)
	ino := nameless(alice, data)
	link := func(name string) error {
		_, err := alice.Metadata.Link(alice.Ctx, ino, inodes.Root, name)
		return err
	}
	bob.Run("put taken bob's")
	foldertest.Converge(alice, bob)
	check.Is(t, link("taken"), syscall.EEXIST)
	alice.Freeze(true)
	check.Is(t, link("f"), syscall.EROFS)
	alice.Freeze(false)
	foldertest.Converge(alice, bob)
	check.Equal(t, bob.Listing(), "taken=bob's")

	check.OK(t, link("f"))
	check.OK(t, link("g"))
	check.OK(t, alice.Save())
	alice.Pwrite(ino, 0, "never sealed")
	alice.Boot()
	foldertest.Converge(alice, bob)
	check.OK(t, records.Audit(bob.Ctx, bob.Forest(), bob.Head()))
	check.Equal(t, bob.Stat("g").Links, 2)
	check.Equal(t, bob.Read(bob.Ino("f")) == data, true)
}
