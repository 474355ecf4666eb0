package admin_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/admin"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func backUp(t *testing.T, of, to server.DataDir, during func()) (admin.Totals, error) {
	t.Helper()
	console := check.Must(admin.Open(t.Context(), of, store.Backend{}))(t)
	defer func() { check.OK(t, console.Close()) }()
	return console.Backup(t.Context(), to, func(admin.Totals) {
		if during != nil {
			during()
			during = nil
		}
	})
}

func moveTo(t *testing.T, m *servertest.Member, dir server.DataDir) (*servertest.Running, error) {
	t.Helper()
	s := servertest.Start(t, dir, server.Options{})
	m.Server = s.URL.Endpoint()
	return s, m.Connect()
}

func TestBackupStartsOverAfterCleaning(t *testing.T) {
	t.Parallel()
	s, backup := servertest.Start(t, "", server.Options{}), server.DataDir(t.TempDir())
	alice, batch := servertest.Found(t, s.URL), storetest.Blocks(3, 200_000)
	check.OK(t, alice.Put(batch[:2]...))
	check.OK(t, alice.Write("needs 0 and 1"))
	totals := check.Must(backUp(t, s.Dir, backup, func() {
		check.OK(t, alice.Put(batch[2]))
		check.OK(t, alice.Write("needs 1 and 2"))
		check.OK(t, alice.Delete(t.Context(), []blocks.Name{batch[0].Name}))
	}))(t)
	check.Equal(t, totals, admin.Totals{Volumes: 1, Blocks: 3, Bytes: 600_000})
	check.Equal(t, check.Must(backUp(t, s.Dir, backup, nil))(t), admin.Totals{Volumes: 1})

	s.Stop()
	restored := check.Must(moveTo(t, alice, backup))(t)
	check.Equal(t, restored.URL.Token, s.URL.Token)
	check.Equal(t, alice.Reads(alice), "needs 1 and 2")
	for _, b := range batch[1:] {
		check.Equal(t, check.Must(alice.Get(t.Context(), b.Name))(t), b.Data)
	}
	if used := check.Must(alice.Usage(t.Context()))(t).Used; used > 450_000 {
		t.Fatalf("the backup still has %d bytes", used)
	}
}

func TestBackupOverwritesNothingElse(t *testing.T) {
	t.Parallel()
	s, other := servertest.Start(t, "", server.Options{}), servertest.Start(t, "", server.Options{})
	alice := servertest.Found(t, s.URL)
	older, newer, foreign, documents := server.DataDir(t.TempDir()), server.DataDir(t.TempDir()), server.DataDir(t.TempDir()), t.TempDir()
	check.OK(t, os.WriteFile(filepath.Join(documents, "key"), []byte("mine"), 0o600))
	check.Must(backUp(t, other.Dir, foreign, nil))(t)
	for to, refusal := range map[server.DataDir]string{s.Dir: "in use", foreign: "not a backup of this", server.DataDir(documents): "not empty"} {
		_, err := backUp(t, s.Dir, to, nil)
		check.Fails(t, err, refusal)
	}
	for _, to := range []server.DataDir{older, newer} {
		check.OK(t, alice.Write("one more"))
		check.Must(backUp(t, s.Dir, to, nil))(t)
	}
	s.Stop()

	restored, err := moveTo(t, alice, older)
	check.Is(t, err, faust.ErrFailed)
	_, err = backUp(t, older, newer, nil)
	check.Fails(t, err, "newer than the server")
	restored.Stop()
	_, err = backUp(t, s.Dir, older, nil)
	check.Fails(t, err, "never been served")
}

func TestUnfinishedBackupIsNotServed(t *testing.T) {
	t.Parallel()
	s, backup := servertest.Start(t, "", server.Options{}), server.DataDir(t.TempDir())
	alice := servertest.Found(t, s.URL)
	check.OK(t, alice.Put(storetest.Blocks(1, 100)...))
	_, err := backUp(t, s.Dir, backup, s.Stop)
	check.Equal(t, fault.KindOf(err), fault.Offline)
	_, err = server.Open(t.Context(), backup, server.Options{})
	check.Fails(t, err, "cut short")

	check.Must(backUp(t, s.Dir, backup, nil))(t)
	check.Must(moveTo(t, alice, backup))(t)
}

func TestBackupCountsDamage(t *testing.T) {
	t.Parallel()
	s, batch := servertest.Start(t, "", server.Options{}), storetest.Blocks(2, 100)
	check.OK(t, servertest.Found(t, s.URL).Put(batch...))
	s.Stop()
	segment := check.Must(filepath.Glob(filepath.Join(string(s.Dir), "blocks", "*", "*.seg")))(t)[0]
	check.OK(t, os.WriteFile(segment, bytes.Replace(check.Must(os.ReadFile(segment))(t), batch[0].Data, batch[1].Data, 1), 0o600))
	check.Equal(t, check.Must(backUp(t, s.Dir, server.DataDir(t.TempDir()), nil))(t), admin.Totals{Volumes: 1, Blocks: 1, Bytes: 100, Damaged: 1})
}

func TestDeletedVolumeIsRefusedNotDisowned(t *testing.T) {
	t.Parallel()
	s, block := servertest.Start(t, "", server.Options{}), storetest.Blocks(1, 1<<20)[0]
	alice, other := servertest.Found(t, s.URL), servertest.Found(t, s.URL)
	check.OK(t, alice.Put(block))
	check.OK(t, alice.Write("acknowledged"))
	console := check.Must(admin.Connect(t.Context(), s.Dir))(t)
	defer console.Close()
	_, err := console.Find(t.Context(), "")
	check.Fails(t, err, "0 volumes")
	d := check.Must(console.Find(t.Context(), server.ShortID(alice.Known.Scope().Generation)))(t)
	check.Equal(t, []any{d.Scope, d.Members, d.Operations, d.Used >> 20}, []any{alice.Known.Scope(), 1, uint64(1), int64(1)})

	check.OK(t, console.Delete(t.Context(), d.Scope.Generation))
	check.Fails(t, alice.Put(block), "has deleted")
	check.Fails(t, alice.Write("more"), "has deleted")
	check.Equal(t, rig.Size(filepath.Join(string(s.Dir), "blocks")), 0)
	check.OK(t, other.Write("untouched"))
	s.Stop()
	_, err = moveTo(t, alice, s.Dir)
	check.Equal(t, fault.KindOf(err), fault.Refused)
	check.OK(t, alice.Faust.Err())
}
