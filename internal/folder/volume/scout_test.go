package volume

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// eager is a Source that prefetches at once, and counts its calls and the data blocks.
type eager struct {
	blocks.Source
	prefetched map[blocks.Ref]bool
	trips      int
}

func (e *eager) Prefetch(kind blocks.Kind, refs []blocks.Ref) {
	e.trips++
	for _, ref := range refs {
		if _, err := e.Get(context.Background(), kind, ref); err == nil && kind == blocks.Data {
			e.prefetched[ref] = true
		}
	}
}

func TestTheScoutKeepsAheadOfAReaderButNotFar(t *testing.T) {
	t.Parallel()
	team := newTeam(t, 2, tree.Standard)
	alice, bob := team[0], team[1]
	var names []string
	for dir := range 20 {
		alice.run(fmt.Sprintf("mkdir %d; mkdir %[1]d/sub", dir))
		for file := range 30 {
			names = append(names, fmt.Sprintf("%d/%s%d", dir, []string{"", "sub/"}[file/15], file))
			alice.put(names[len(names)-1], names[len(names)-1]+strings.Repeat(" ", maxInline))
		}
	}
	source := &eager{Source: bob.source, prefetched: map[blocks.Ref]bool{}}
	bob.config.Blocks = source
	bob.Volume = check.Must(New(bob.config, nil))(t)
	bob.pull(alice)

	s, misses := &scout{volume: bob.Volume}, 0
	for n, name := range names {
		bob.read(bob.ino(name))
		if len(bob.starts) == 0 {
			continue
		}
		read := <-bob.starts
		if !read.cached {
			misses++
		}
		for s.hear(bob.ctx, read); s.busy(); {
			s.step(bob.ctx)
		}
		if fetched := len(source.prefetched); n == 0 && fetched > 0 || n == 1 && fetched > missCredit/minCost {
			t.Fatalf("%d files were fetched for the sake of %d", fetched, n+1)
		}
	}
	if misses > 5 {
		t.Fatalf("the reader waited for %d of %d files", misses, len(names))
	}
}
