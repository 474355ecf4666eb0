package replicated_test

import (
	"testing"

	"github.com/faustfs/faustfs/internal/server/store/replicated"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/replicas"
)

func (b *bed) visit() replicated.Visitor {
	v := check.Must(replicated.Visit(b.t.Context(), b.id, b.settings(), b.log))(b.t)
	b.t.Cleanup(v.Close)
	return v
}

func TestReplacedNodeMakesNoQuorum(t *testing.T) {
	t.Parallel()
	b := newBed(t, shapes["DMS3 and LDR"])
	check.OK(t, b.open().Close())
	paused := b.visit()
	check.OK(t, paused.Fence(t.Context()))
	b.nodes[3] = b.newNode() // the old one keeps running
	check.Must(b.repair())(t)
	check.Is(t, paused.Fence(t.Context()), replicas.ErrUnavailable)
	check.Must(paused.Survey(t.Context()))(t)
	check.OK(t, paused.Fence(t.Context()))
}

func TestInterruptedReplacementYieldsToTheNext(t *testing.T) {
	t.Parallel()
	b := newBed(t, shapes["DMS3 and LDR"])
	check.OK(t, b.open().Close())
	first, last := b.nodes[0], b.nodes[3]
	b.nodes[3] = b.newNode()
	interrupted := b.visit()
	check.OK(t, interrupted.ReplaceInPart(t.Context(), first.Replica, b.nodes[3].Replica))
	first.while(func() {
		b.nodes[0], b.nodes[3] = b.newNode(), last
		check.Must(b.repair())(t)
	})
	check.Is(t, interrupted.Fence(t.Context()), replicas.ErrUnavailable)
	check.Must(interrupted.Survey(t.Context()))(t)
	b.nodes[1].stop() // so that a quorum needs the second repair's node
	check.OK(t, interrupted.Fence(t.Context()))
}

func TestServerSpreadsAnInterruptedReplacement(t *testing.T) {
	t.Parallel()
	b := newBed(t, shapes["DMS3 and LDR"])
	s, l := b.open(), newLedger(t)
	l.add(s, 1)
	check.OK(t, s.Close())
	b.nodes[3] = b.newNode()
	check.OK(t, b.visit().ReplaceInPart(t.Context(), b.nodes[0].Replica))
	l.want(b.open())
	check.Equal(t, b.nodes[3].condition(), replicated.Empty)
}
