//go:build linux

package fs

import (
	"context"
	"log/slog"
	"os"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/client/claims"
	"github.com/faustfs/faustfs/internal/client/device"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
	"github.com/faustfs/faustfs/internal/testing/memnet"
)

// A sleeper is a device that is out of reach for longer than a lease, the next time that a request waits for something.
type sleeper struct {
	present
	host  *memnet.Host
	waits int // to let pass before that
}

func (s *sleeper) wait() {
	if s.waits--; s.waits == -1 {
		s.host.SetLink(memnet.Link{State: memnet.Refusing})
		s.host.Reset()
		time.Sleep(claims.Lease + 5*time.Second)
		s.host.SetLink(memnet.Link{})
		time.Sleep(20 * time.Second)
	}
}

func (s *sleeper) Persist(ctx context.Context, limit time.Duration, work func() error) error {
	s.wait()
	return s.present.Persist(ctx, limit, work)
}

func (s *sleeper) AwaitRoom(ctx context.Context) error {
	s.wait()
	return s.present.AwaitRoom(ctx)
}

func strictSleeper(t *testing.T) *sleeper {
	network, data := new(memnet.Network), server.DataDir(t.TempDir())
	running := check.Must(server.Open(t.Context(), data, server.Options{Log: slog.New(slog.DiscardHandler)}))(t)
	listener := check.Must(network.Host("server", memnet.Link{}).Listen(t.Context(), "server:1"))(t)
	var serving sync.WaitGroup
	serving.Go(func() { running.Serve(t.Context(), listener) })
	host := network.Host("alice", memnet.Link{})
	newcomer := membership.Newcomer{Home: home.Home(t.TempDir()), Network: host}
	d := check.Must(device.Open(check.Must(newcomer.Create(t.Context(), "team", "alice", check.Must(data.URL("server:1"))(t)))(t), device.Options{Network: host}))(t)
	t.Cleanup(func() {
		serving.Wait()
		check.OK(t, d.Close())
		check.OK(t, running.Close())
	})
	check.OK(t, d.Settings.Set(settings.Strict, "true"))
	return &sleeper{present: present{d.Exchange, d.Room, d}, host: host}
}

func TestARequestDuringWhichALockIsLostFails(t *testing.T) {
	write := func(f *folder, _, db fuse.InHeader) fuse.Status {
		_, status := f.Write(nil, &fuse.WriteIn{InHeader: db}, []byte("late"))
		return status
	}
	unlink := func(f *folder, root, _ fuse.InHeader) fuse.Status { return f.Unlink(nil, &root, "journal") }
	rename := func(f *folder, root, _ fuse.InHeader) fuse.Status {
		return f.Rename(nil, &fuse.RenameIn{InHeader: root, Newdir: root.NodeId}, "journal", "db")
	}
	mkdir := func(f *folder, root, _ fuse.InHeader) fuse.Status {
		return f.Mkdir(nil, &fuse.MkdirIn{InHeader: root}, "lock", new(fuse.EntryOut))
	}
	for name, c := range map[string]struct {
		request func(f *folder, root, db fuse.InHeader) fuse.Status
		locked  bool
		waits   int
	}{
		"a write that waits for room":      {write, true, 0},
		"a deletion that is being sent":    {unlink, true, 0},
		"a rename that waits for its name": {rename, true, 0},
		"a new name that is being sent":    {mkdir, false, 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				s := strictSleeper(t)
				files, f := &foldertest.Member{Volume: s.device.Volume, T: t, Ctx: t.Context()}, newFolder(s.device.Volume, s, Config{})
				files.Run("put db 0; put journal 1")
				check.OK(t, s.device.Sync(t.Context()))
				root := fuse.InHeader{NodeId: uint64(inodes.Root), Caller: fuse.Caller{Pid: uint32(os.Getpid())}}
				db := fuse.InHeader{NodeId: uint64(files.Open("db")), Caller: root.Caller}
				if s.waits = -1; c.locked {
					check.Equal(t, f.SetLk(nil, &fuse.LkIn{InHeader: db, Lk: fuse.FileLock{Typ: syscall.F_WRLCK, Pid: root.Pid}}), fuse.OK)
				}
				s.waits = c.waits
				check.Equal(t, c.request(f, root, db), fuse.EIO)
				check.Equal(t, files.Read(files.Ino("db")), "0")
			})
		})
	}
}
