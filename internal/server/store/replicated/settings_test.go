package replicated_test

import (
	"slices"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/server/store/replicated"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/replicas"
)

func TestOtherSettingsAreRefused(t *testing.T) {
	t.Parallel()
	b := newBed(t, shape{4, replicas.Coded})
	refused := func(change func(*replicated.Settings), parts ...string) {
		t.Helper()
		settings := b.settings()
		change(&settings)
		_, err := b.openWith(settings)
		check.Fails(t, err, parts...)
	}
	refused(func(s *replicated.Settings) { s.Replicas = s.Replicas[:3] }, "t = 1", "3t+1 = 4 nodes, not 3")
	refused(func(s *replicated.Settings) { s.Faults = new(2) }, "3t+1 = 7 nodes, not 4")
	refused(func(s *replicated.Settings) { s.Replicas[0] = s.Replicas[1] }, "given twice")
	refused(func(s *replicated.Settings) { s.Replicas[0].Key[0]++ }, "needs all of its 4 nodes", "not the expected")
	check.OK(t, b.open().Close())

	for _, record := range [][]byte{nil, b.record} { // on a new machine, and on the old one
		b.record = record
		refused(func(s *replicated.Settings) { s.Layout = replicas.LDR }, "has 4 nodes with --faults 1 --layout coded, not 4 with --faults 1 --layout ldr")
		refused(func(s *replicated.Settings) { s.Faults = new(0) }, "not 4 with --faults 0")
		refused(func(s *replicated.Settings) { s.Replicas = append(s.Replicas, b.newNode().Replica) }, "not 5 with")
		refused(func(s *replicated.Settings) { s.Replicas[0], s.Replicas[1] = b.newNode().Replica, b.newNode().Replica }, "2 of these 4 nodes", "only t = 1")
		s := check.Must(b.openWith(replicated.Settings{Replicas: b.settings().Replicas}))(t)
		check.OK(t, s.Close())
	}
	for _, n := range b.nodes {
		n.wipe()
	}
	refused(func(*replicated.Settings) {}, "4 of these 4 nodes do not hold this server's cluster", "it is empty")
}

func TestNodesObeyOnlyTheirLeader(t *testing.T) {
	t.Parallel()
	b := newBed(t, shape{4, replicas.LDR})
	leader := b.id
	b.id = crypto.NewIdentity(crypto.NewSecret())
	_, err := b.openWith(b.settings())
	check.Fails(t, err, "obeys another key", "--leader")
	b.id = leader
	_, err = replicated.Inspect(t.Context(), b.id, b.settings(), b.log)
	check.Fails(t, err, "none of the nodes shows a cluster", "it is empty")
}

func TestServersThatStartAtOnceFoundOneCluster(t *testing.T) {
	t.Parallel()
	b := newBed(t, shape{4, replicas.LDR})
	records := make(chan []byte, 3)
	for range cap(records) {
		go func() {
			s, record, err := replicated.Backend(t.TempDir(), b.settings(), b.log).Open(t.Context(), b.id, nil)
			if err == nil {
				err = s.Close()
			}
			if err != nil {
				t.Error(err)
			}
			records <- record
		}()
	}
	check.Equal(t, [][]byte{<-records, <-records}, slices.Repeat([][]byte{<-records}, 2))
	check.OK(t, b.health().Err())
}
