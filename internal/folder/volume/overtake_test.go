package volume_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

func TestWhatOvertakesALargeFile(t *testing.T) {
	t.Parallel()
	const start = "mkdir d; mkdir .git; put a 1; put d/b 2"
	for script, want := range map[string]string{
		"put big BIG; put note n; put a 3":                    ".git/ a=3 d/ d/b=2 note=n",
		"put a BIG; chmod 600 a; put note n":                  ".git/ a=1 d/ d/b=2 note=n",
		"put tmp BIG; mv tmp a; put note n":                   ".git/ a=1 d/ d/b=2 note=n",
		"put big BIG; put tmp 3; mv tmp a":                    ".git/ a=3 d/ d/b=2",
		"mv a a~; put a BIG; put note n":                      ".git/ a=1 d/ d/b=2 note=n",
		"put a BIG; mv a c; put a 3":                          ".git/ a=1 d/ d/b=2",
		"put big BIG; rm a; put note n":                       ".git/ a=1 d/ d/b=2 note=n",
		"put big BIG; mv d/b c; rm d; mkdir e":                ".git/ a=1 c=2 d/ e/",
		"put big BIG; mv d e; mkdir d; put d/c 3":             ".git/ a=1 d/ d/b=2",
		"put big BIG; ln a c; mkdir e; put e/big BIG":         ".git/ a=1 c=1 d/ d/b=2 e/",
		"put big BIG; mkdir .git/refs; put .git/refs/m 3":     ".git/ a=1 d/ d/b=2",
		"put big BIG; put d/HEAD 3; mkdir d/objects; put n n": ".git/ a=1 d/ d/b=2 n=n",
	} {
		t.Run(script, func(t *testing.T) {
			alice, bob := foldertest.NewPair(t)
			alice.Run(start)
			bob.Pull(alice)
			alice.Run(strings.ReplaceAll(script, "BIG", strings.Repeat("x", 2000)))
			present := alice.Tree()
			for range 2 {
				folded := check.Must(alice.FoldUnsaved(alice.Ctx, func(edits []tree.Entry) []records.ID {
					return slices.Collect(maps.Keys(records.FileContents(edits)))
				}))(t)
				check.Equal(t, len(folded.Held), strings.Count(script, "BIG"))
				check.OK(t, bob.Merge(bob.Ctx, folded.Snapshot))
				check.Equal(t, bob.Listing(), want)
				check.OK(t, alice.Save())
				alice.Boot()
				check.Equal(t, alice.Tree(), present)
			}
			bob.Pull(alice)
			check.Equal(t, bob.Tree(), present)
		})
	}
}
