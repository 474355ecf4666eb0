// Package servertest runs servers in the test's process, and members that speak
// the wire protocol and check all that they are told.
package servertest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// A Running is a server on loopback, which ends with the test.
type Running struct {
	*server.Server
	Dir  server.DataDir
	URL  wire.URL
	Stop func()
}

// Start serves dir, or a fresh directory if that is empty.
func Start(t testing.TB, dir server.DataDir, options server.Options) *Running {
	t.Helper()
	if dir == "" {
		dir = server.DataDir(t.TempDir())
	}
	options.Log = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	s := check.Must(server.Open(t.Context(), dir, options))(t)
	listener := check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
	check.OK(t, dir.RecordAddress(listener.Addr()))
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { s.Serve(ctx, listener) })
	stop := sync.OnceFunc(func() {
		cancel()
		serving.Wait()
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return &Running{s, dir, check.Must(dir.URL(""))(t), stop}
}

// NewIdentity returns a key that nobody knows.
func NewIdentity() *crypto.Identity { return crypto.NewIdentity(crypto.NewSecret()) }

// Greet connects with any key and any Hello. The connection ends with the test.
func Greet(t testing.TB, id *crypto.Identity, at wire.Endpoint, hello wire.Hello, pushed func(wire.Frame)) (*wire.Client, error) {
	credentials, err := wire.NewCredentials(id)
	if err != nil {
		return nil, err
	}
	c, err := wire.Connect(t.Context(), credentials, at, hello, pushed)
	if err == nil {
		t.Cleanup(c.Close)
	}
	return c, err
}

// A Member is for one goroutine at a time.
type Member struct {
	*wire.Client
	t        testing.TB
	Identity *crypto.Identity
	Slot     ustor.Slot
	Known    *roster.Roster
	Faust    *faust.Client
	Server   wire.Endpoint
	Hints    chan wire.Frame // the first hundred that nobody has taken
}

// Found creates a volume, and returns its admin, connected.
func Found(t testing.TB, url wire.URL) *Member {
	t.Helper()
	id := NewIdentity()
	c := check.Must(Greet(t, id, url.Endpoint(), wire.Hello{Token: &url.Token}, nil))(t)
	defer c.Close()
	e := check.Must(c.Found(t.Context(), nil, check.Must(roster.Found(id, url.Key, "team", "alice", roster.NewestFormat, time.Now()))(t)))(t)
	return newMember(t, id, check.Must(roster.Load([]roster.Entry{e}))(t), url.Endpoint())
}

func newMember(t testing.TB, id *crypto.Identity, r *roster.Roster, at wire.Endpoint) *Member {
	t.Helper()
	self, _ := r.Member(id.Public())
	m := &Member{t: t, Identity: id, Slot: self.Slot, Known: r, Server: at, Hints: make(chan wire.Frame, 100)}
	m.Faust = check.Must(faust.NewClient(r, m.Slot, id, nil))(t)
	check.OK(t, m.Connect())
	return m
}

// Hello returns the member's greeting.
func (m *Member) Hello() wire.Hello {
	return wire.Hello{Scope: m.Known.Scope(), Claim: m.Faust.Claim(), Hints: true}
}

// Connect replaces the member's connection. It gives faust.ErrFailed if the server confesses.
func (m *Member) Connect() error {
	if m.Client != nil {
		m.Close()
	}
	hello := m.Hello()
	c, err := Greet(m.t, m.Identity, m.Server, hello, func(f wire.Frame) {
		select {
		case m.Hints <- f:
		default:
		}
	})
	if err != nil {
		return err
	}
	if m.Client = c; c.Welcome.Disowned != nil {
		return m.Faust.Disowned(hello.Claim, *c.Welcome.Disowned)
	}
	return c.ExtendRoster(m.t.Context(), m.Known)
}

// Change has the server append the entry that propose makes.
func (m *Member) Change(propose func(roster.Keys) (roster.Entry, error)) error {
	m.t.Helper()
	check.OK(m.t, m.ExtendRoster(m.t.Context(), m.Known))
	e, err := m.Propose(m.t.Context(), check.Must(propose(check.Must(m.Known.Keys(m.Identity))(m.t)))(m.t))
	if err != nil {
		return err
	}
	return m.Known.Append(e)
}

// InviteGuest returns the key of an open invitation.
func (m *Member) InviteGuest() (*crypto.Identity, error) {
	guest := NewIdentity()
	return guest, m.Change(func(keys roster.Keys) (roster.Entry, error) {
		terms := roster.Guest{Name: fmt.Sprint("device", m.Known.Head().Length), Key: guest.Public(), Recipient: guest.Recipient()}
		return m.Known.Invite(m.Identity, keys, terms, ustor.Receipt{}, time.Now())
	})
}

// Invite returns a new member, connected to the given server.
func (m *Member) Invite(at wire.Endpoint) *Member {
	t := m.t
	t.Helper()
	guest, id := check.Must(m.InviteGuest())(t), NewIdentity()
	c := check.Must(Greet(t, guest, at, m.Hello(), nil))(t)
	defer c.Close()
	check.OK(t, m.Known.Append(check.Must(c.Propose(t.Context(), check.Must(m.Known.Enrol(guest, id, time.Now()))(t)))(t)))
	return newMember(t, id, m.Known.Clone(), at)
}

// Remove removes another member, as of a mark.
func (m *Member) Remove(other *Member, last ustor.Mark) error {
	return m.Change(func(keys roster.Keys) (roster.Entry, error) {
		them, _ := m.Known.Member(other.Identity.Public())
		return m.Known.Remove(m.Identity, keys, them.Position, last, time.Now())
	})
}

// Finish submits the pending operation, and commits it. After an error of the
// server's it is still pending.
func (m *Member) Finish() (ustor.Result, error) {
	ctx := m.t.Context()
	answer, err := m.Call(ctx, wire.TypeSubmit, m.Faust.Pending())
	if err != nil {
		return ustor.Result{}, err
	}
	result, err := m.Faust.Receive(answer)
	if errors.Is(err, ustor.ErrRosterBehind) {
		if err = m.ExtendRoster(ctx, m.Known); err == nil {
			result, err = m.Faust.Receive(answer)
		}
	}
	if err == nil {
		_, _ = m.Call(ctx, wire.TypeCommit, m.Faust.Commit()) // the next SUBMIT carries it too
	}
	return result, err
}

// Write sets the member's register.
func (m *Member) Write(value string) error {
	err := m.Faust.Write([]byte(value))
	if err == nil {
		_, err = m.Finish()
	}
	return err
}

// Reads returns another member's register.
func (m *Member) Reads(other *Member) string {
	m.t.Helper()
	check.OK(m.t, m.ExtendRoster(m.t.Context(), m.Known))
	check.OK(m.t, m.Faust.Read(other.Slot))
	return string(check.Must(m.Finish())(m.t).Registers[0].Value)
}

// Put uploads blocks.
func (m *Member) Put(batch ...blocks.Block) error {
	_, err := m.Call(m.t.Context(), wire.TypePut, wire.Upload{Epoch: m.Known.Epoch(), Blocks: batch}.Encode()...)
	return err
}

// Hears returns the next hint of a type, and those that came before it.
func (m *Member) Hears(want wire.Type) (hint wire.Frame, before []wire.Frame) {
	m.t.Helper()
	for {
		select {
		case hint = <-m.Hints:
			if hint.Type == want {
				return hint, before
			}
			before = append(before, hint)
		case <-time.After(time.Minute):
			m.t.Fatalf("no hint of type %d came", want)
		}
	}
}
