package fs_test

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/wire"
)

// TestMain gives the example a home with a volume. The tests of what a mount does
// are in internal/testing/e2e.
func TestMain(m *testing.M) {
	if err := mountpoint.CheckFUSE(); err != nil && os.Getenv("CI") == "" {
		log.Print("skipped: ", err)
	} else if err := withVolume(func() { m.Run() }); err != nil {
		log.Fatal(err)
	}
}

func withVolume(run func()) (err error) {
	dir, err := os.MkdirTemp("", "faustfs-example-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	listener, err := wire.Listen(ctx, "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	data := server.DataDir(filepath.Join(dir, "server"))
	s, err := server.Open(ctx, data, server.Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	var serving sync.WaitGroup
	serving.Go(func() { s.Serve(ctx, listener) })
	url, err := data.URL(wire.Address(listener.Addr().String()))
	if err == nil {
		_, err = membership.Newcomer{Home: home.Home(dir)}.Create(ctx, "team", "alice", url)
	}
	if err = errors.Join(err, os.Setenv("FAUSTFS_HOME", dir)); err == nil {
		run()
	}
	stop()
	serving.Wait()
	return errors.Join(err, s.Close())
}
