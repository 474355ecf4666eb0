package replicated

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestEditsThatWaitShareOneCommitAndItsOutcome(t *testing.T) {
	t.Parallel()
	for _, outcome := range []error{nil, errors.New("deposed")} {
		synctest.Test(t, func(t *testing.T) {
			saves, results := make(chan error), make(chan error)
			l := check.Must(openLedger(newObjectSet(&memory{}, [32]byte{}), nil, func([]byte) error { return <-saves }))(t)
			x := check.Must(loadIndex(t.Context(), l))(t)
			for n := range byte(3) {
				name := blocks.Name{n + 1}
				go func() {
					results <- x.applyMoves(nil, []move{{Block: blocks.Block{Name: name}, to: place{name: name, segment: 1}}}, nil)
				}()
				synctest.Wait()
			}
			saves <- nil
			check.OK(t, <-results)
			synctest.Wait()
			check.Equal(t, len(x.list(blocks.Name{}, 3)), 1) // the others are not durable yet

			saves <- outcome
			check.Equal(t, []error{<-results, <-results}, []error{outcome, outcome})
			check.Equal(t, len(x.list(blocks.Name{}, 3)) == 3, outcome == nil)
		})
	}
}
