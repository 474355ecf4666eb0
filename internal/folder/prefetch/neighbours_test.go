package prefetch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/prefetch"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

func TestThePrefetcherKeepsAheadOfAReaderButNotFar(t *testing.T) {
	t.Parallel()
	team := foldertest.NewTeam(t, 2, tree.Standard)
	alice, bob := team[0], team[1]
	var names []string
	for dir := range 20 {
		alice.Run(fmt.Sprintf("mkdir %d; mkdir %[1]d/sub", dir))
		for file := range 30 {
			names = append(names, fmt.Sprintf("%d/%s%d", dir, []string{"", "sub/"}[file/15], file))
			alice.Put(names[len(names)-1], names[len(names)-1]+strings.Repeat(" ", content.MaxInline))
		}
	}
	source := &foldertest.Eager{Source: bob.Source, Prefetched: map[blocks.Ref]bool{}}
	bob.Config.Blocks = source
	bob.Volume = check.Must(volume.New(bob.Config, nil))(t)
	bob.Pull(alice)

	s, misses := new(prefetch.Search), 0
	for n, name := range names {
		bob.Read(bob.Ino(name))
		if bob.Prefetcher.CatchUp(bob.Ctx, s) {
			misses++
		}
		if fetched := len(source.Prefetched); n == 0 && fetched > 0 || n == 1 && fetched > prefetch.FilesForAMiss {
			t.Fatalf("%d files were fetched for the sake of %d", fetched, n+1)
		}
	}
	if misses > 5 {
		t.Fatalf("the reader waited for %d of %d files", misses, len(names))
	}
}
