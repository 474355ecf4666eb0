package openfiles_test

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// An outbox numbers the blocks that a member stores, and loses those that a cleaning may.
type outbox struct {
	blocks.Source
	stored []blocks.Ref
	swept  map[blocks.Ref]bool
}

func (o *outbox) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	ref, err := o.Source.Put(kind, plain)
	o.stored, o.swept[ref] = append(o.stored, ref), false
	return ref, err
}

func (o *outbox) Read(ctx context.Context, ref blocks.Ref, offset int64, dst []byte) (int, error) {
	if o.swept[ref] {
		return 0, fmt.Errorf("block %s was swept", ref.Name)
	}
	return o.Source.Read(ctx, ref, offset, dst)
}

func (o *outbox) clean(m *foldertest.Member) {
	folded, needed := check.Must(m.Fold(m.Ctx))(m.T), map[blocks.Ref]bool{}
	r := records.Reach{Loader: m.Forest().Fetching(m.Ctx), Visit: func(_ blocks.Kind, ref blocks.Ref) bool {
		needed[ref] = true
		return true
	}}
	check.OK(m.T, r.State(folded.Snapshot.Root))
	check.OK(m.T, r.Holds(folded.Holds))
	for _, ref := range o.stored[:folded.Holds.Settled] {
		o.swept[ref] = o.swept[ref] || !needed[ref]
	}
}

func TestAnOpenFileHoldsOnlyItsOwnBlocks(t *testing.T) {
	t.Parallel()
	own := noise("own", (content.MaxListed+1)*content.BlockSize+5)
	for name, open := range map[string]func(m *foldertest.Member) inodes.Ino{
		"an idle writer": func(m *foldertest.Member) inodes.Ino {
			m.Put("f", own)
			return m.Open("f")
		},
		"a new file": func(m *foldertest.Member) inodes.Ino {
			ino := m.Open("f")
			m.Pwrite(ino, 0, own)
			return ino
		},
		"a file that is being rewritten": func(m *foldertest.Member) inodes.Ino {
			m.Put("f", "old")
			ino := m.Open("f")
			m.Rewrite(ino, own)
			return ino
		},
		"an unlinked file": func(m *foldertest.Member) inodes.Ino {
			ino := m.Open("f")
			m.Run("rm f")
			m.Pwrite(ino, 0, own)
			return ino
		},
		"a file with no name": func(m *foldertest.Member) inodes.Ino {
			ino := check.Must(m.Metadata.CreateNameless(m.Ctx, inodes.Root, records.Attr{}, true))(m.T).Ino
			m.Pwrite(ino, 0, own)
			return ino
		},
		"an unlinked copy of an unlinked file": func(m *foldertest.Member) inodes.Ino {
			source, ino := m.Open("g"), m.Open("f")
			m.Run("rm f; rm g")
			m.Pwrite(source, 0, own)
			check.Must(m.Files.Copy(m.Ctx, source, 0, ino, 0, content.MaxSize))(m.T)
			m.Release(source)
			return ino
		},
	} {
		t.Run(name, func(t *testing.T) {
			alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
			o := &outbox{Source: alice.Source, swept: map[blocks.Ref]bool{}}
			alice.Config.Blocks, alice.Config.Written = o, func() blocks.Position { return blocks.Position(len(o.stored)) }
			alice.Volume = check.Must(volume.New(alice.Config, nil))(t)
			ino, want := open(alice), own
			alice.Put("other", noise("other", content.BlockSize))
			other := o.stored[len(o.stored)-1]
			alice.Run("rm other")
			for range 3 { // it never goes quiet
				o.clean(alice)
				alice.Skew += openfiles.BusyTime / 2
				alice.Pwrite(ino, openfiles.AtEnd, "x")
				want += "x"
				check.OK(t, alice.Files.Tend(alice.Ctx))
			}
			o.clean(alice)
			check.Equal(t, o.swept[other], true)
			check.Equal(t, alice.ReadOpen(ino) == want, true)
		})
	}
}

func TestAFileThatIsOpenedAfterItsDeletionLendsNoBlocks(t *testing.T) {
	t.Parallel()
	alice := foldertest.NewTeam(t, 1, tree.Standard)[0]
	alice.Put("f", noise("f", content.BlockSize))
	deleted, to := alice.Ino("f"), alice.Open("copy")
	alice.Run("rm f")
	check.Equal(t, len(check.Must(alice.Fold(alice.Ctx))(t).Holds.Contents), 0) // so its blocks may never go up
	check.Must(alice.Files.Open(alice.Ctx, deleted, false))(t)
	_, err := alice.Files.Copy(alice.Ctx, deleted, 0, to, 0, content.MaxSize)
	check.Equal(t, errors.Is(err, syscall.EXDEV), true)
	check.Equal(t, alice.ReadOpen(deleted) == noise("f", content.BlockSize), true)
}
