package device

import (
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// A site is a server in this process that a test can stop, and fork.
type site struct {
	dir     string
	address wire.Address
	url     wire.URL
	stop    func()
}

func siteAt(t *testing.T, dir string) *site {
	t.Helper()
	listener := check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
	s := check.Must(server.Open(t.Context(), server.DataDir(dir), server.Options{Log: slog.New(slog.DiscardHandler)}))(t)
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { s.Serve(ctx, listener) })
	stop := sync.OnceFunc(func() {
		cancel()
		serving.Wait()
		check.OK(t, s.Close())
	})
	t.Cleanup(stop)
	address := wire.Address(listener.Addr().String())
	return &site{dir, address, check.Must(server.DataDir(dir).URL(address))(t), stop}
}

func newSite(t *testing.T) *site { return siteAt(t, t.TempDir()) }

// A person is a device that a test can close, and open against any site.
type person struct {
	*Device
	t     *testing.T
	close func()

	eventsMu sync.Mutex
	events   []events.Event
}

func (p *person) openWith(dir home.Dir, options Options) *person {
	options.Notify = func(e events.Event) {
		p.eventsMu.Lock()
		defer p.eventsMu.Unlock()
		p.events = append(p.events, e)
	}
	p.Device, p.close = open(p.t, dir, options)
	return p
}

func (p *person) at(s *site) {
	p.close()
	p.openWith(p.Dir, Options{Addresses: []wire.Address{s.address}})
}

func (p *person) restart() {
	p.close()
	p.openWith(p.Dir, Options{})
}

func (s *site) founder(t *testing.T, name string) *person {
	return (&person{t: t}).openWith(check.Must(newcomer(t).Create(t.Context(), "team", name, s.url))(t), Options{})
}

func (p *person) invitation(name string, admin bool) []byte {
	return []byte(check.Must(p.Admin.Invite(p.t.Context(), membership.Terms{Name: name, Admin: admin}))(p.t))
}

func (p *person) bringIn(name string, admin bool) *person {
	dir := check.Must(newcomer(p.t).Join(p.t.Context(), p.invitation(name, admin), ""))(p.t)
	guest := (&person{t: p.t}).openWith(dir, Options{})
	guest.syncs()
	return guest
}

// split ends a site, and puts two groups on two copies of it.
func (s *site) split(t *testing.T, left, right []*person) (*site, *site) {
	t.Helper()
	all := append(append([]*person{}, left...), right...)
	converge(all...)
	for _, p := range all {
		p.close()
	}
	s.stop()
	twin := filepath.Join(t.TempDir(), "twin")
	check.OK(t, os.CopyFS(twin, os.DirFS(s.dir)))
	a, b := siteAt(t, s.dir), siteAt(t, twin)
	for _, p := range left {
		p.at(a)
	}
	for _, p := range right {
		p.at(b)
	}
	return a, b
}

func (p *person) syncs() {
	p.t.Helper()
	check.OK(p.t, p.Exchange.SyncNow(p.t.Context()))
}

func converge(all ...*person) {
	for range 2 {
		for _, p := range all {
			p.t.Helper()
			p.syncs()
		}
	}
}

func noise(size int) string {
	data := make([]byte, size)
	rand.Read(data)
	return string(data)
}

// creates returns a new file that is still open for writing.
func (p *person) creates(name, content string) inodes.Ino {
	p.t.Helper()
	st := check.Must(p.Volume.Metadata.Create(p.t.Context(), inodes.Root, name, records.Attr{Mode: 0o600}, true))(p.t)
	p.appends(st.Ino, content)
	return st.Ino
}

func (p *person) appends(file inodes.Ino, content string) {
	p.t.Helper()
	_, _, err := p.Volume.Files.Write(p.t.Context(), file, openfiles.AtEnd, []byte(content))
	check.OK(p.t, err)
}

func (p *person) closes(file inodes.Ino) {
	p.t.Helper()
	check.OK(p.t, p.Volume.Files.Release(p.t.Context(), file, true))
}

func (p *person) writes(name, content string) {
	p.t.Helper()
	p.closes(p.creates(name, content))
}

func (p *person) unlinks(name string) {
	p.t.Helper()
	check.OK(p.t, p.Volume.Metadata.Remove(p.t.Context(), inodes.Root, name, false))
}

func (p *person) reads(file inodes.Ino, size int) string {
	p.t.Helper()
	data := make([]byte, size)
	return string(data[:check.Must(p.Volume.Files.Read(p.t.Context(), file, 0, data))(p.t)])
}

// holds checks that the folder has exactly these files.
func (p *person) holds(want map[string]string) {
	p.t.Helper()
	ctx, got, sums := p.t.Context(), map[string]crypto.Hash{}, map[string]crypto.Hash{}
	check.OK(p.t, p.Volume.Present(ctx).Walk("", func(item records.Item, err error) error {
		if check.OK(p.t, err); item.Kind == records.Regular {
			st := check.Must(p.Volume.Metadata.Lookup(ctx, inodes.Root, item.Path))(p.t)
			check.Must(p.Volume.Files.Open(ctx, st.Ino, false))(p.t)
			got[item.Path] = crypto.Sum([]byte(p.reads(st.Ino, int(st.Size))))
			check.OK(p.t, p.Volume.Files.Release(ctx, st.Ino, false))
		}
		return nil
	}))
	for name, content := range want {
		sums[name] = crypto.Sum([]byte(content))
	}
	check.Equal(p.t, got, sums)
}

func (p *person) removes(name string) {
	p.t.Helper()
	check.Must(p.Admin.Remove(p.t.Context(), name))(p.t)
}

func (p *person) movesTo(s *site) (ticket []byte) {
	p.t.Helper()
	return []byte(check.Must(p.Recovery.Recover(p.t.Context(), s.url))(p.t).Ticket)
}

func (p *person) follows(ticket []byte) error {
	_, err := p.Recovery.Follow(p.t.Context(), ticket)
	return err
}

func (p *person) note() []byte { return []byte(check.Must(p.Prober.Export())(p.t)) }

func (p *person) imports(text []byte) error {
	_, err := p.Prober.Import(text)
	return err
}

// said returns the messages of all events of a kind, a line each.
func (p *person) said(kind events.Kind) string {
	p.eventsMu.Lock()
	defer p.eventsMu.Unlock()
	var all strings.Builder
	for _, e := range p.events {
		if e.Kind == kind {
			all.WriteString(e.Message + "\n")
		}
	}
	return all.String()
}

// exposes reports whether any block on p's server shows a text to the holder of some keys.
func (p *person) exposes(text string, keys []crypto.Secret) bool {
	p.t.Helper()
	for name, data := range serversBlocks(p.t, p.Device) {
		sealed, _ := blocks.Unwrap(keys, name, data)
		for _, kind := range []blocks.Kind{blocks.Node, blocks.Data} {
			if plain, _ := blocks.Open(keys, kind, sealed); strings.Contains(string(plain), text) {
				return true
			}
		}
	}
	return false
}
