//go:build linux

package e2e

import (
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// A meter relays connections to a server, and counts their bytes in both directions.
type meter struct {
	address string
	bytes   atomic.Int64
	gate    sync.RWMutex // nothing passes while it is locked
}

func (m *meter) Write(data []byte) (int, error) {
	m.gate.RLock()
	defer m.gate.RUnlock()
	m.bytes.Add(int64(len(data)))
	return len(data), nil
}

func newMeter(t *testing.T, s *rig.Server) *meter {
	listener := check.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", rig.Host()+":0"))(t)
	t.Cleanup(func() { listener.Close() })
	m := &meter{address: listener.Addr().String()}
	carry := func(to, from net.Conn) {
		_, _ = io.Copy(io.MultiWriter(m, to), from)
		to.Close()
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.Address); err != nil {
				near.Close()
			} else {
				go carry(near, far)
				go carry(far, near)
			}
		}
	}()
	return m
}

// A meteredPair is two mounts, each behind a meter.
type meteredPair struct {
	t          *testing.T
	alice, bob *rig.Member
	meters     map[*rig.Member]*meter
}

func newMeteredPair(t *testing.T) meteredPair {
	s, alice := rig.NewServer(t, rig.Local), rig.NewMember(t, "alice")
	alice.Run("init", rig.Volume, "--server", s.URL(), "--name", "alice", "--format", "1").OK()
	bob := alice.Invite("bob")
	p := meteredPair{t, alice, bob, map[*rig.Member]*meter{alice: newMeter(t, s), bob: newMeter(t, s)}}
	p.mount(alice)
	p.mount(bob)
	return p
}

func (p meteredPair) mount(m *rig.Member, flags ...string) {
	m.Mount(append(flags, "--server", p.meters[m].address)...).Sync()
}

// moves checks that each member's traffic during some work lies between two sizes.
func (p meteredPair) moves(what string, least, most int64, work func()) {
	p.t.Helper()
	for _, m := range p.meters {
		m.bytes.Store(0)
	}
	work()
	for member, m := range p.meters {
		got := m.bytes.Load()
		if p.t.Logf("%s: %d KiB for %s", what, got>>10, member.Name); got < least || got >= most {
			p.t.Errorf("that is not from %d to %d KiB", least>>10, most>>10)
		}
	}
}

func TestSavingAgainMovesLittle(t *testing.T) {
	t.Parallel()
	p, data, rng := newMeteredPair(t), rig.Random(check.Scale(16<<20, 64<<20)), rand.New(rand.NewPCG(1, 2))
	save := func(writer, reader *rig.Member, script string, insertions int) func() {
		for range insertions {
			at := rng.IntN(len(data))
			data = data[:at] + "x" + data[at:]
		}
		outside := rig.Dir(t) + "/data"
		check.OK(t, os.WriteFile(outside, []byte(data), 0o600))
		return func() {
			writer.Shell(fmt.Sprintf(script, "dd status=none bs=64K if="+outside))
			writer.Sync()
			reader.Sync()
			reader.Sees("f", data)
			check.OK(t, os.Remove(outside))
		}
	}
	const byTruncation, byRename = "%s >f", "%s of=new && mv new f"
	alice, bob := p.alice, p.bob
	p.moves("new", int64(len(data)), math.MaxInt64, save(alice, bob, byTruncation, 0))
	p.moves("unchanged, by truncation", 0, 64<<10, save(alice, bob, byTruncation, 0))
	p.moves("unchanged, by rename", 0, 64<<10, save(alice, bob, byRename, 0))
	p.moves("one insertion, by the reader", 0, 256<<10, save(bob, alice, byRename, 1))
	alice.Unmount()
	p.mount(alice, "--strict")
	p.moves("ten insertions, after a strict remount", 0, 2<<20, save(alice, bob, byTruncation, 10))
	p.moves("unchanged after those", 0, 64<<10, save(alice, bob, byRename, 0))
}

func TestCopyingAFolderMovesLittle(t *testing.T) {
	t.Parallel()
	p, total, rng := newMeteredPair(t), check.Scale(15<<20, 60<<20), rand.New(rand.NewPCG(1, 2))
	var names []string
	for size := 0; size < total; { // half are below 8 KiB, one in eight is below 1 KiB, and a few have some MiB
		name, data := fmt.Sprintf("%d/file%d", len(names)/40, len(names)), rig.Random(min(int(8192*math.Exp(1.8*rng.NormFloat64())), total-size))
		p.alice.Put("original/"+name, data)
		names, size = append(names, name), size+len(data)
	}
	rig.Converge(p.alice, p.bob)
	p.bob.Shell("cat original/*/* >/dev/null")
	copies := func(to string, meanwhile sync.Locker) {
		before := p.alice.Status().Timestamp
		p.moves(fmt.Sprint(len(names), " files, ", to), 0, int64(total/30), func() {
			meanwhile.Lock()
			func() {
				defer meanwhile.Unlock()
				p.alice.Shell(fmt.Sprintf("mkdir %s && tar -C original -c . | tar -C %[1]s -x", to))
			}()
			p.alice.Sync()
			p.bob.Sync()
			p.bob.Shell("diff -r original " + to)
		})
		t.Logf("in %d operations", p.alice.Status().Timestamp-before)
	}
	// Each head brings some tree nodes anew, and a slow machine publishes many during one copy.
	copies("stalled", &p.meters[p.alice].gate)
	if check.Scale(0, 1) > 0 {
		copies("online", new(sync.Mutex))
	}
}
