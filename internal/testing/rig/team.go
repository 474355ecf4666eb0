package rig

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// A Store starts what a server with the given data directory keeps its data in,
// and returns the flags of `faustd serve` that name it.
type Store func(t testing.TB, data string) []string

// Local is the default store.
func Local(testing.TB, string) []string { return nil }

// A Server is a `faustd serve` that keeps its address when it is started again.
type Server struct {
	*Process
	t       testing.TB
	Data    string
	Address string
	Flags   []string
	// Programs is the directory of the faustd that Start runs.
	Programs string
}

// NewServer starts a server on a fresh store.
func NewServer(t testing.TB, store Store, flags ...string) *Server {
	t.Helper()
	return NewServerOf(t, Bin, store, flags...)
}

// NewServerOf is NewServer with the programs in another directory.
func NewServerOf(t testing.TB, programs string, store Store, flags ...string) *Server {
	t.Helper()
	s := &Server{t: t, Data: filepath.Join(Dir(t), "server"), Address: Host() + ":0", Programs: programs}
	s.Flags = append(store(t, s.Data), flags...)
	s.Start()
	return s
}

// Start starts a server that has ended.
func (s *Server) Start() {
	s.t.Helper()
	s.Process = Start(s.t, "", filepath.Join(s.Programs, "faustd"), append([]string{"serve", "--data", s.Data, "--listen", s.Address}, s.Flags...)...)
	s.Address = s.Await("listening on ")
}

// URL returns the URL that creates volumes.
func (s *Server) URL() string {
	s.t.Helper()
	return Run(s.t, "faustd", "url", "--data", s.Data).OK()
}

// Twin returns a server, not yet started, on a copy of the data directory. With
// the local store, s must have ended.
func (s *Server) Twin() *Server {
	s.t.Helper()
	twin := &Server{t: s.t, Data: filepath.Join(Dir(s.t), "server"), Address: Host() + ":0", Flags: slices.Clone(s.Flags), Programs: s.Programs}
	Run(s.t, "cp", "-a", s.Data, twin.Data).OK()
	return twin
}

// Volume is the name of a team's volume.
const Volume = "team"

// A Member is one device, with a home and a mount point.
type Member struct {
	*Process // the latest mount
	t        testing.TB
	Name     string
	Home     string
	Dir      string
	// Programs is the directory of the faustfs that it runs.
	Programs string
}

// NewMember makes a device that belongs to no volume yet.
func NewMember(t testing.TB, name string) *Member {
	t.Helper()
	dir := Dir(t)
	return &Member{t: t, Name: name, Home: filepath.Join(dir, "home"), Dir: filepath.Join(dir, name), Programs: Bin}
}

// Found makes a device, and has it create the volume.
func (s *Server) Found(name string) *Member {
	s.t.Helper()
	m := NewMember(s.t, name)
	m.Run("init", Volume, "--server", s.URL(), "--name", name).OK()
	return m
}

// Invite makes a device, and has it join.
func (m *Member) Invite(name string, flags ...string) *Member {
	m.t.Helper()
	guest := NewMember(m.t, name)
	guest.Run("join", m.Run(append([]string{"invite", Volume, name}, flags...)...).OK()).OK()
	return guest
}

// Pair returns a fresh server, and alice and bob mounted with the given flags.
func Pair(t testing.TB, store Store, flags ...string) (s *Server, alice, bob *Member) {
	t.Helper()
	s = NewServer(t, store)
	alice = s.Found("alice")
	bob = alice.Invite("bob")
	return s, alice.Mount(flags...), bob.Mount(flags...)
}

// Run runs faustfs on the device.
func (m *Member) Run(args ...string) Result {
	m.t.Helper()
	return m.Feed("", args...)
}

// Feed is Run with standard input.
func (m *Member) Feed(input string, args ...string) Result {
	m.t.Helper()
	cmd := Command(context.Background(), filepath.Join(m.Programs, "faustfs"), append([]string{"--home", m.Home}, args...)...)
	cmd.Stdin = strings.NewReader(input)
	return Exec(m.t, cmd)
}

// Mount mounts the volume, in the foreground of a child process.
func (m *Member) Mount(flags ...string) *Member {
	m.t.Helper()
	Need(m.t, mountpoint.CheckFUSE())
	m.Process = Start(m.t, "Mounted", filepath.Join(m.Programs, "faustfs"), append([]string{"--home", m.Home, "mount", Volume, m.Dir}, flags...)...)
	return m
}

// Unmount returns what `faustfs unmount` said.
func (m *Member) Unmount() string {
	m.t.Helper()
	said := m.Run("unmount", m.Dir).Exits(0).Err
	check.Equal(m.t, m.Wait(), 0)
	return said
}

// Sync runs `faustfs sync`, which must succeed.
func (m *Member) Sync(flags ...string) {
	m.t.Helper()
	m.Run(append([]string{"sync", Volume, "--timeout", Patience.String()}, flags...)...).OK()
}

// Converge syncs until all members have each other's changes and repairs.
func Converge(members ...*Member) {
	for range 3 {
		for _, m := range members {
			m.Sync()
		}
	}
}

// Status returns `faustfs status --json`, whatever its exit status.
func (m *Member) Status() (s status.Report) {
	m.t.Helper()
	r := m.Run("status", Volume, "--json")
	if err := json.Unmarshal([]byte(r.Out), &s); err != nil {
		m.t.Fatalf("%v: %s", err, r.Err)
	}
	return s
}

// AwaitState waits until the member is in a state.
func (m *Member) AwaitState(want status.State) {
	m.t.Helper()
	Eventually(m.t, func() error {
		if s := m.Status(); s.State != want {
			return fmt.Errorf("%s is %s (%s), not %s", m.Name, s.State, s.Reason, want)
		}
		return nil
	})
}

// Events returns the logged events of one kind.
func (m *Member) Events(kind events.Kind) (found []events.Event) {
	m.t.Helper()
	for line := range strings.Lines(m.Run("log", Volume, "--json").OK()) {
		var e events.Event
		if check.OK(m.t, json.Unmarshal([]byte(line), &e)); e.Kind == kind {
			found = append(found, e)
		}
	}
	return found
}

// AwaitEvent waits for an event of one kind whose message holds text.
func (m *Member) AwaitEvent(kind events.Kind, text string) {
	m.t.Helper()
	Eventually(m.t, func() error {
		if found := m.Events(kind); !slices.ContainsFunc(found, func(e events.Event) bool { return strings.Contains(e.Message, text) }) {
			return fmt.Errorf("%s has no %s event with %q among %v", m.Name, kind, text, found)
		}
		return nil
	})
}

// Path returns a path in the mount.
func (m *Member) Path(name string) string { return filepath.Join(m.Dir, name) }

// Put writes a file in the mount, and makes its directory if need be.
func (m *Member) Put(name, content string) {
	m.t.Helper()
	check.OK(m.t, os.MkdirAll(filepath.Dir(m.Path(name)), 0o755))
	check.OK(m.t, os.WriteFile(m.Path(name), []byte(content), 0o644))
}

// Get reads a file in the mount.
func (m *Member) Get(name string) string {
	m.t.Helper()
	return string(check.Must(os.ReadFile(m.Path(name)))(m.t))
}

// Sees waits until a file has the given content, with no sync.
func (m *Member) Sees(name, content string) {
	m.t.Helper()
	Eventually(m.t, func() error {
		data, err := os.ReadFile(m.Path(name))
		if err == nil && string(data) != content {
			err = fmt.Errorf("%s sees %.80q in %s, not %.80q", m.Name, data, name, content)
		}
		return err
	})
}

// Shell runs a bash script in the mount.
func (m *Member) Shell(script string) string {
	m.t.Helper()
	return Shell(m.t, m.Dir, script)
}

// Files returns what is in the mount.
func (m *Member) Files() map[string]string {
	m.t.Helper()
	return Files(m.t, m.Dir)
}
