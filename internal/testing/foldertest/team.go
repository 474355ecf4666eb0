// Package foldertest has members who share a folder in memory, with no device and no server,
// for the tests of the folder's parts.
package foldertest

import (
	"context"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/reuse"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
)

var (
	memberNames = []string{"alice", "bob", "carol", "dave"}
	// TinyNodes gives a few records a tree of several levels.
	TinyNodes = tree.Shape{LeafBits: 3, InnerBits: 2}
	noon      = time.Date(2026, 12, 20, 12, 0, 0, 0, time.UTC)
)

// A Member is a Volume on a disk in memory, driven by paths.
type Member struct {
	*volume.Volume
	T      testing.TB
	Ctx    context.Context
	Config volume.Config
	Source *blockstest.Source
	Disk   []records.Checkpoint
	Skew   time.Duration
	Events []string // the conflicts that it has reported
	// Meanwhile, if set, runs once at the next block that is stored or fetched.
	Meanwhile func()
}

// A slowSource lets other things happen while the volume waits for it.
type slowSource struct {
	blocks.Source
	member *Member
}

func (s slowSource) wait() {
	if run := s.member.Meanwhile; run != nil {
		s.member.Meanwhile = nil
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

// NewTeam returns members whose clocks tick together, at each reading.
func NewTeam(t testing.TB, size int, shape tree.Shape) (team []*Member) {
	server, now := blockstest.New(), noon
	for n := range size {
		m := &Member{T: t, Ctx: t.Context()}
		m.Config = volume.Config{
			Actor: roster.Actor{byte(n + 1)}, Shape: shape, Founded: noon,
			Written:    func() blocks.Position { return 0 },
			MemberName: func(a roster.Actor) string { return memberNames[a[0]-1] },
			Conflicted: func(path string) { m.Events = append(m.Events, path) },
			Damaged:    func(path string, err error) { t.Errorf("%s is damaged: %v", path, err) },
			Now: func() time.Time {
				now = now.Add(time.Microsecond)
				return now.Add(m.Skew)
			},
			Store: func(c records.Checkpoint) error {
				if c.Base != nil {
					m.Disk = nil
				}
				m.Disk = append(m.Disk, c)
				return nil
			},
		}
		m.Config.Reuse = reuse.New(reuse.Config{Enabled: func() bool { return true }, Epoch: func() uint32 { return 0 }, Load: func() []byte { return nil }})
		m.Source = server
		m.Boot()
		team = append(team, m)
	}
	return team
}

// NewPair returns a team of two, whose trees have tiny nodes.
func NewPair(t testing.TB) (alice, bob *Member) {
	team := NewTeam(t, 2, TinyNodes)
	return team[0], team[1]
}

// Converge has all members merge each other's heads at once, so that their
// repairs race. It returns the number of rounds until they agreed.
func Converge(team ...*Member) (rounds int) {
	for ; rounds < 20; rounds++ {
		heads, agreed := make([]records.Snapshot, len(team)), true
		for n, m := range team {
			heads[n] = m.Head()
			agreed = agreed && heads[n].Clock.Covers(heads[0].Clock) && heads[0].Clock.Covers(heads[n].Clock)
		}
		for n, m := range team {
			if agreed && heads[n].Root.Logical != heads[0].Root.Logical {
				m.T.Fatal("two members have equal clocks and different trees")
			}
			for k := range heads {
				check.OK(m.T, m.Merge(m.Ctx, heads[(n+k)%len(heads)]))
			}
		}
		if agreed {
			return rounds
		}
	}
	team[0].T.Fatal("the members never agree")
	return rounds
}

// Boot starts from what was saved, with no block cached.
func (m *Member) Boot() {
	m.Source = m.Source.Peer()
	m.Config.Blocks = slowSource{m.Source, m}
	m.Volume = check.Must(volume.New(m.Config, m.Disk))(m.T)
}

// Head folds, and returns what the member would publish.
func (m *Member) Head() records.Snapshot { return check.Must(m.Fold(m.Ctx))(m.T).Snapshot }

// Pull merges the head of another member.
func (m *Member) Pull(from *Member) { check.OK(m.T, m.Merge(m.Ctx, from.Head())) }

// Eager is a Source that prefetches at once, and counts its calls and the data blocks.
type Eager struct {
	blocks.Source
	Prefetched map[blocks.Ref]bool
	Trips      int
}

// Prefetch implements blocks.Source.
func (e *Eager) Prefetch(ctx context.Context, wants []blocks.Want) {
	e.Trips++
	for _, w := range wants {
		if _, err := e.Get(ctx, w.Kind, w.Ref); err == nil && w.Kind == blocks.Data {
			e.Prefetched[w.Ref] = true
		}
	}
}
