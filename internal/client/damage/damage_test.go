package damage

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/client/history/historytest"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func folder(t *testing.T) (*historytest.Author, *blockstest.Source, tree.Ref) {
	source := blockstest.New()
	a := historytest.NewAuthor(t, protocoltest.NewTeam(t, "alice").State(0), source)
	a.Write("a", "shared")
	a.Write("dir/b", "shared")
	a.Write("dir/c", "own")
	return a, source, a.Publish(time.Now()).Snapshot.Root
}

func TestALossNamesThePathsThatNeedItsBlocks(t *testing.T) {
	a, source, root := folder(t)
	for name, c := range map[string]struct {
		bad   blocks.Name
		paths []string
		tree  bool
	}{
		"a block that nothing needs": {blocks.Name{1}, nil, true},
		"one file's":                 {a.Data("dir/c"), []string{"dir/c"}, true},
		"one that two files share":   {a.Data("a"), []string{"a", "dir/b"}, true},
		"the tree's root":            {root.Block.Name, []string{"", "a", "dir", "dir/b", "dir/c"}, false},
	} {
		t.Run(name, func(t *testing.T) {
			loss := Of(source, a.State.TreeKey(), func(name blocks.Name) bool { return name == c.bad })
			check.Equal(t, check.Must(loss.Paths(t.Context(), a.Forest(), root, func() error { return nil }))(t), c.paths)
			check.Equal(t, loss.SparesTree(t.Context(), root), c.tree)
		})
	}
}

func TestALostServerDoesNotPassForDamage(t *testing.T) {
	a, source, root := folder(t)
	sound := func(blocks.Name) bool { return false }
	_, err := Of(source, a.State.TreeKey(), sound).Paths(t.Context(), a.Forest(), root, func() error { return protocol.ErrLost })
	check.Is(t, err, protocol.ErrLost)

	offline := source.Peer()
	offline.Offline.Store(true)
	paths, err := Of(offline, a.State.TreeKey(), sound).Paths(t.Context(), a.Forest(), root, func() error { return nil })
	check.Fails(t, err, "offline")
	check.Equal(t, paths, nil)
}
