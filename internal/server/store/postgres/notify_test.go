package postgres

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/postgres/postgrestest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func testHints(t *testing.T, at *site) {
	here, there, news := at.open(t), at.open(t), make(chan string, 100)
	ctx, cancel := context.WithCancel(t.Context())
	var listening sync.WaitGroup
	defer listening.Wait()
	defer cancel()
	listening.Go(func() {
		here.Listen(ctx, func(g store.Generation, message []byte) { news <- string(g[:1]) + string(message) }, func() { news <- "missed" })
	})
	hears := func(want string) {
		t.Helper()
		select {
		case got := <-news:
			check.Equal(t, got, want)
		case <-time.After(rig.Patience):
			t.Fatalf("did not hear %q", want)
		}
	}
	hears("missed")
	here.Announce(volume, []byte("its own"))
	there.Announce(volume, make([]byte, maxNotification))
	there.Announce(volume, []byte("it's \x00 news"))
	hears("\x01it's \x00 news")

	postgrestest.Exec(t, at.database, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'`)
	hears("missed")
	there.relay.lost.Store(true)
	there.Announce(volume, []byte("after a loss"))
	hears("\x01after a loss")
	hears("missed")
}
