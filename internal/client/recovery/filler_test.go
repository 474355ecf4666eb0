package recovery

import (
	"slices"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/client/damage"
	"github.com/faustfs/faustfs/internal/client/exchange"
	"github.com/faustfs/faustfs/internal/client/history/historytest"
	"github.com/faustfs/faustfs/internal/client/past"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestALostFileGetsItsNewestWholeVersionOrStaysAsItIs(t *testing.T) {
	for lost, want := range map[int]string{1: "second", 2: "first", 3: "third"} {
		alice := historytest.NewAuthor(t, protocoltest.NewTeam(t, "alice").State(0), blockstest.New())
		var versions []blocks.Name
		for n, word := range []string{"first", "second", "third"} {
			alice.Write("file", word)
			alice.Publish(time.Now().Add(time.Duration(n) * time.Second))
			versions = append(versions, alice.Data("file"))
		}
		f := Filler{Past: past.Reader{Chains: alice.Chains}, Volume: alice.Volume}
		lines := check.Must(f.Past.Lines(t.Context(), exchange.View{State: alice.State}))(t)
		loss := damage.Of(alice.Chains.Source, alice.State.TreeKey(), func(name blocks.Name) bool { return slices.Contains(versions[3-lost:], name) })
		check.Equal(t, check.Must(f.fillFile(t.Context(), lines, loss, "file"))(t), lost < 3)
		check.Equal(t, alice.Read("file"), want)
	}
}
