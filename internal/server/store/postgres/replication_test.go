package postgres

import (
	"context"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/postgres/postgrestest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

const waiting = `FROM pg_stat_activity WHERE wait_event = 'SyncRep'`

// The database waits for a synchronous standby that is not there. A commit whose
// wait is cut short can be read, though a failover would lose it.
func TestUnreplicatedCommitIsNeverVouchedFor(t *testing.T) {
	cluster := postgrestest.NewCluster(t)
	at := newSite(t, cluster)
	s := at.open(t)
	setStandby := func(name string) {
		postgrestest.Exec(t, at.database, `ALTER SYSTEM SET synchronous_standby_names = '`+name+`'`)
		cluster.Crash()
		cluster.Start()
		s.pool.Reset()
	}
	cutShort := func(call func(context.Context) error) {
		t.Helper()
		result := make(chan error, 1)
		go func() { result <- call(t.Context()) }()
		postgrestest.Await(t, at.database, `SELECT pg_cancel_backend(pid) `+waiting)
		check.Fails(t, <-result, "may not have reached the standby")
	}
	setStandby("absent")
	cutShort(func(ctx context.Context) error { return s.Save(ctx, volume, 0, store.Parts{"a": {1}}) })
	check.Equal(t, postgrestest.Exec(t, at.database, `SELECT revision FROM faustfs_generations`), "1")
	cutShort(func(ctx context.Context) error {
		_, _, err := s.Load(ctx, volume)
		return err
	})
	cutShort(s.Check)

	setStandby("")
	parts, revision, err := s.Load(t.Context(), volume)
	check.OK(t, err)
	check.Equal(t, []any{parts, revision}, []any{store.Parts{"a": {1}}, store.Revision(1)})

	primary := at.database
	at.database = strings.Replace(primary, cluster.Address(), cluster.Standby().Address(), 1)
	check.Fails(t, at.refusal(t), "read only", "primary")
}
