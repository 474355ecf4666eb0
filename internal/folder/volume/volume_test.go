package volume_test

import (
	"fmt"
	"testing"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

func TestAMergeThatCannotReadChangesNothing(t *testing.T) {
	alice, bob := foldertest.NewPair(t)
	alice.Run("put f A")
	bob.Run("put g B")
	before := bob.Head()
	bob.Source.Offline.Store(true)
	check.Equal(t, fault.Is(bob.Merge(bob.Ctx, alice.Head()), fault.Offline), true)
	check.Equal(t, bob.Head(), before)
	bob.Source.Offline.Store(false)
	bob.Pull(alice)
	check.Equal(t, bob.Listing(), "f=A g=B")
}

// Alice and Bob each change a file at once, fold, and merge the other's change.
func BenchmarkOneFileChange(b *testing.B) {
	for _, files := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			team, n := foldertest.NewTeam(b, 2, tree.Standard), 0
			for dir := range files / 1000 {
				team[0].Fill(fmt.Sprint(dir), 1000)
			}
			foldertest.Converge(team...)
			written := team[0].Source.Written.Load()
			for b.Loop() {
				for _, m := range team {
					n++
					m.Put(fmt.Sprintf("%d/%d", n*7%(files/1000), n*13%1000), fmt.Sprint(n))
				}
				foldertest.Converge(team...)
			}
			b.ReportMetric(float64(team[0].Source.Written.Load()-written)/float64(b.N), "B/member")
		})
	}
}
