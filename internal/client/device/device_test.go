package device

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/evidence"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// serve runs a server in this process until the test ends.
func serve(t testing.TB) wire.URL {
	t.Helper()
	return servertest.Start(t, "", server.Options{}).URL
}

func newcomer(t testing.TB) membership.Newcomer {
	return membership.Newcomer{Home: home.Home(t.TempDir())}
}

func open(t testing.TB, dir home.Dir, options Options) (d *Device, closed func()) {
	t.Helper()
	d = check.Must(Open(dir, options))(t)
	closed = sync.OnceFunc(func() { check.OK(t, d.Close()) })
	t.Cleanup(closed)
	return d, closed
}

func found(t testing.TB) *Device {
	t.Helper()
	d, _ := open(t, check.Must(newcomer(t).Create(t.Context(), "team", "alice", serve(t)))(t), Options{})
	return d
}

func invite(t testing.TB, admin *Device, name string) home.Dir {
	t.Helper()
	text := check.Must(admin.Admin.Invite(t.Context(), membership.Terms{Name: name}))(t)
	return check.Must(newcomer(t).Join(t.Context(), []byte(text), ""))(t)
}

func put(t testing.TB, d *Device, name string) {
	t.Helper()
	content := make([]byte, 600_000)
	rand.Read(content)
	st := check.Must(d.Volume.Metadata.Create(t.Context(), inodes.Root, name, records.Attr{Mode: 0o600}, true))(t)
	_, _, err := d.Volume.Files.Write(t.Context(), st.Ino, 0, content)
	check.OK(t, err)
	check.OK(t, d.Volume.Files.Release(t.Context(), st.Ino, true))
}

// serversBlocks returns all that the server has, as it has it.
func serversBlocks(t *testing.T, d *Device) map[blocks.Name][]byte {
	t.Helper()
	s, all := check.Must(d.Link.Ready(t.Context()))(t), map[blocks.Name][]byte{}
	check.OK(t, s.List(t.Context(), func(page []blocks.Listing) error {
		for _, l := range page {
			all[l.Name] = check.Must(s.Get(t.Context(), l.Name))(t)
		}
		return nil
	}))
	return all
}

func TestARemovedMemberOpensNothingThatGoesUpLater(t *testing.T) {
	alice := found(t)
	mallory, _ := open(t, invite(t, alice, "mallory"), Options{})
	bobs := invite(t, alice, "bob")
	bob, closed := open(t, bobs, Options{Addresses: []wire.Address{"127.0.0.1:1"}})
	put(t, bob, "sealed before the removal")
	closed()
	put(t, alice, "before")
	check.OK(t, alice.Sync(t.Context()))
	before := serversBlocks(t, alice)

	check.Must(alice.Admin.Remove(t.Context(), "mallory"))(t)
	put(t, alice, "after")
	bob, _ = open(t, bobs, Options{})
	check.OK(t, bob.Sync(t.Context()))
	check.OK(t, alice.Sync(t.Context()))
	check.Equal(t, check.Must(alice.Verifier.Verify(t.Context(), false))(t).Bad, 0)

	keys, later := check.Must(alice.Member.State().Roster.Keys(mallory.Member.State().Identity))(t), 0
	for name, data := range serversBlocks(t, alice) {
		sealed, err := blocks.Unwrap(keys, name, data)
		check.Equal(t, err == nil && blocks.Genuine(keys, sealed), before[name] != nil)
		if before[name] == nil {
			later += len(data)
		}
	}
	check.Equal(t, later > 2*600_000, true)
	for _, block := range bob.Heads.View().Blocks() {
		mallorys, _ := bob.Heads.View().Head(mallory.Member.State().Self.Slot)
		check.Equal(t, blocks.Genuine(keys, block.Data), block.Name == mallorys.Ref.Name)
	}
}

// Nothing that a fuzzer makes of an honest server's roster convicts it.
func FuzzTexts(f *testing.F) {
	alice := found(f)
	f.Add(check.Must(armor.FindOne(armor.Evidence, []byte(evidence.Text(alice.Member.State().Roster, []byte{0x80}))))(f))
	f.Add(generation.TicketFormat.Encode(alice.Member.State().Ticket()))
	f.Add(check.Must(armor.FindOne(armor.Invitation, []byte(check.Must(alice.Admin.Invite(f.Context(), membership.Terms{Name: "bob"}))(f))))(f))
	f.Fuzz(func(t *testing.T, payload []byte) {
		_, err := evidence.Verify([]byte(armor.Line(armor.Evidence, payload)))
		check.Fails(t, err)
		_, _ = home.ParseID([]byte(armor.Line(armor.Identity, payload)))
		_, _ = armor.Decode(armor.Ticket, generation.TicketFormat, []byte(armor.Line(armor.Ticket, payload)))
		_, _ = membership.ParseInvitation([]byte(armor.Line(armor.Invitation, payload)))
	})
}

func TestADamagedHomeGivesAnErrorOrWorks(t *testing.T) {
	dir := invite(t, found(t), "bob")
	bob, closed := open(t, dir, Options{})
	put(t, bob, "file")
	check.OK(t, bob.Sync(t.Context()))
	closed()
	for _, pattern := range []string{"state.db", "*/index.db", "cache/*.seg", "kept/*.seg"} {
		for _, path := range check.Must(filepath.Glob(dir.Path(pattern)))(t) {
			sound := check.Must(os.ReadFile(path))(t)
			for _, damaged := range [][]byte{{}, sound[:len(sound)/2], bytes.Repeat([]byte{0xa5}, len(sound))} {
				check.OK(t, os.WriteFile(path, damaged, 0o600))
				d, err := Open(dir, Options{Addresses: []wire.Address{"127.0.0.1:1"}})
				if err == nil {
					check.Equal(t, check.Must(d.Volume.Present(t.Context()).Find("file"))(t).Size, 600_000)
					check.OK(t, d.Close())
				} else if check.Fails(t, err, path); pattern != "state.db" {
					t.Fatal(err)
				}
			}
			check.OK(t, os.WriteFile(path, sound, 0o600))
		}
	}
}

func TestEverySyncReportsAHeadThatCannotBeRead(t *testing.T) {
	alice := found(t)
	bob, closed := open(t, invite(t, alice, "bob"), Options{})
	register(t, bob, []byte("junk"))
	closed()
	for range 30 {
		check.Fails(t, alice.Sync(t.Context()), "cannot merge the changes of bob")
	}
	check.Must(alice.Admin.Remove(t.Context(), "bob"))(t)
	check.OK(t, alice.Sync(t.Context()))
}
