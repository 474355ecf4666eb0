package volume

import (
	"context"
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
)

var (
	memberNames = []string{"alice", "bob", "carol", "dave"}
	tinyNodes   = tree.Shape{LeafBits: 3, InnerBits: 2}
	noon        = time.Date(2026, 12, 20, 12, 0, 0, 0, time.UTC)
)

// A member is a Volume on a disk in memory, driven by paths.
type member struct {
	*Volume
	t      testing.TB
	ctx    context.Context
	config Config
	source *blockstest.Source
	disk   []Checkpoint
	skew   time.Duration
	events []string // the conflicts that it has reported
	// meanwhile, if set, runs once at the next block that is stored or fetched.
	meanwhile func()
}

// A slowSource lets other things happen while the volume waits for it.
type slowSource struct {
	blocks.Source
	member *member
}

func (s slowSource) wait() {
	if run := s.member.meanwhile; run != nil {
		s.member.meanwhile = nil
		run()
	}
}

func (s slowSource) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	s.wait()
	return s.Source.Put(kind, plain)
}

func (s slowSource) Get(ctx context.Context, kind blocks.Kind, ref blocks.Ref) ([]byte, error) {
	s.wait()
	return s.Source.Get(ctx, kind, ref)
}

// newTeam returns members whose clocks tick together, at each reading.
func newTeam(t testing.TB, size int, shape tree.Shape) (team []*member) {
	server, now := blockstest.New(), noon
	for n := range size {
		m := &member{t: t, ctx: t.Context()}
		m.config = Config{
			Actor: roster.Actor{byte(n + 1)}, Shape: shape, Founded: noon,
			Written:    func() blocks.Position { return 0 },
			MemberName: func(a roster.Actor) string { return memberNames[a[0]-1] },
			Conflicted: func(path string) { m.events = append(m.events, path) },
			Damaged:    func(path string, err error) { t.Errorf("%s is damaged: %v", path, err) },
			Now: func() time.Time {
				now = now.Add(time.Microsecond)
				return now.Add(m.skew)
			},
			Store: func(c Checkpoint) error {
				if c.Base != nil {
					m.disk = nil
				}
				m.disk = append(m.disk, c)
				return nil
			},
		}
		m.source = server
		m.boot()
		team = append(team, m)
	}
	return team
}

func newPair(t testing.TB) (alice, bob *member) {
	team := newTeam(t, 2, tinyNodes)
	return team[0], team[1]
}

// boot starts from what was saved, with no block cached.
func (m *member) boot() {
	m.source = m.source.Peer()
	m.config.Blocks = slowSource{m.source, m}
	m.Volume = check.Must(New(m.config, m.disk))(m.t)
}

func (m *member) head() Snapshot { return check.Must(m.Fold(m.ctx))(m.t).Snapshot }

func (m *member) pull(from *member) { check.OK(m.t, m.Merge(m.ctx, from.head())) }

// converge has all members merge each other's heads at once, so that their
// repairs race. It returns the number of rounds until they agreed.
func converge(team ...*member) (rounds int) {
	for ; rounds < 20; rounds++ {
		heads, agreed := make([]Snapshot, len(team)), true
		for n, m := range team {
			heads[n] = m.head()
			agreed = agreed && heads[n].Clock.Covers(heads[0].Clock) && heads[0].Clock.Covers(heads[n].Clock)
		}
		for n, m := range team {
			if agreed && heads[n].Root.Logical != heads[0].Root.Logical {
				m.t.Fatal("two members have equal clocks and different trees")
			}
			for k := range heads {
				check.OK(m.t, m.Merge(m.ctx, heads[(n+k)%len(heads)]))
			}
		}
		if agreed {
			return rounds
		}
	}
	team[0].t.Fatal("the members never agree")
	return rounds
}

func (m *member) find(name string) (st Stat, err error) {
	st, err = m.Stat(m.ctx, Root)
	for part := range strings.SplitSeq(name, "/") {
		if part != "" && part != "." && err == nil {
			st, err = m.Lookup(m.ctx, st.Ino, part)
		}
	}
	return st, err
}

func (m *member) stat(name string) Stat {
	m.t.Helper()
	return check.Must(m.find(name))(m.t)
}

func (m *member) ino(name string) Ino {
	m.t.Helper()
	return m.stat(name).Ino
}

func (m *member) at(name string) (dir Ino, base string) {
	m.t.Helper()
	return m.ino(path.Dir(name)), path.Base(name)
}

// open opens a file for writing, and makes it if need be.
func (m *member) open(name string) Ino {
	m.t.Helper()
	if st, err := m.find(name); err == nil {
		check.Must(m.Open(m.ctx, st.Ino, true))(m.t)
		return st.Ino
	}
	dir, base := m.at(name)
	return check.Must(m.Create(m.ctx, dir, base, Attr{Mode: 0o644}, true))(m.t).Ino
}

func (m *member) pwrite(ino Ino, offset int64, data string) {
	m.t.Helper()
	_, n, err := m.Write(m.ctx, ino, offset, []byte(data))
	check.OK(m.t, err)
	check.Equal(m.t, n, len(data))
}

func (m *member) rewrite(ino Ino, data string) {
	m.t.Helper()
	check.OK(m.t, m.Truncate(m.ctx, ino, 0, true))
	m.pwrite(ino, 0, data)
}

func (m *member) close(ino Ino) {
	m.t.Helper()
	check.OK(m.t, m.Release(m.ctx, ino, true))
}

func (m *member) put(name, data string) {
	m.t.Helper()
	ino := m.open(name)
	m.rewrite(ino, data)
	m.close(ino)
}

func (m *member) readOpen(ino Ino) string {
	m.t.Helper()
	data := make([]byte, check.Must(m.Stat(m.ctx, ino))(m.t).Size+1)
	return string(data[:check.Must(m.Read(m.ctx, ino, 0, data))(m.t)])
}

func (m *member) read(ino Ino) string {
	m.t.Helper()
	check.Must(m.Open(m.ctx, ino, false))(m.t)
	defer func() { check.OK(m.t, m.Release(m.ctx, ino, false)) }()
	return m.readOpen(ino)
}

func (m *member) mkdir(name string) error {
	dir, base := m.at(name)
	_, err := m.Make(m.ctx, dir, base, Attr{Kind: Directory, Mode: 0o755}, nil)
	return err
}

func (m *member) mv(from, to string, mode RenameMode) error {
	fromDir, fromName := m.at(from)
	toDir, toName := m.at(to)
	return m.Rename(m.ctx, fromDir, fromName, toDir, toName, mode)
}

func (m *member) ln(from, to string) error {
	dir, base := m.at(to)
	_, err := m.Link(m.ctx, m.ino(from), dir, base)
	return err
}

func (m *member) rm(name string) error {
	dir, base := m.at(name)
	return m.Remove(m.ctx, dir, base, m.stat(name).Kind == Directory)
}

// run runs commands like a shell's, with semicolons between them.
func (m *member) run(script string) {
	m.t.Helper()
	for command := range strings.SplitSeq(script, ";") {
		var err error
		switch args := append(strings.Fields(command), ""); args[0] {
		case "put":
			m.put(args[1], args[2])
		case "mkdir":
			err = m.mkdir(args[1])
		case "mv":
			err = m.mv(args[1], args[2], Replace)
		case "ln":
			err = m.ln(args[1], args[2])
		case "rm":
			err = m.rm(args[1])
		case "touch":
			err = m.SetAttr(m.ctx, m.ino(args[1]), Change{Mtime: &Time{Seconds: 1}})
		case "chmod":
			var mode uint32
			check.Must(fmt.Sscanf(args[1], "%o", &mode))(m.t)
			err = m.SetAttr(m.ctx, m.ino(args[2]), Change{Mode: &mode})
		case "tag":
			err = m.SetXattr(m.ctx, m.ino(args[1]), args[2], []byte(args[3]), XattrAny)
		default:
			check.Equal(m.t, args[0], "")
		}
		if err != nil {
			m.t.Fatalf("%s: %v", command, err)
		}
	}
}

// visit visits all below a directory, parents first.
func (m *member) visit(dir Ino, prefix string, visit func(name string, st Stat)) {
	for _, e := range check.Must(m.List(m.ctx, dir, firstCookie-1, true, func(int, int) bool { return true }))(m.t) {
		if visit(prefix+e.Name, e.Stat); e.Stat.Kind == Directory {
			m.visit(e.Stat.Ino, prefix+e.Name+"/", visit)
		}
	}
}

// tree maps each path to its content, or to "/" for a directory.
func (m *member) tree() map[string]string {
	files := map[string]string{}
	m.visit(Root, "", func(name string, st Stat) {
		if files[name] = "/"; st.Kind == Regular {
			files[name] = m.read(st.Ino)
		}
	})
	return files
}
