package devicesim

import (
	"context"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/memnet"
	"github.com/faustfs/faustfs/internal/wire"
)

// A member is a person with a device. It outlasts mounts, homes and identities.
type member struct {
	lastRead version // by any of its programs

	name     string
	founder  bool
	home     string
	identity *identity
	settings settings

	host   *memnet.Host
	link   memnet.Link // while it is not cut
	cut    bool
	routes map[wire.Address]*site // to which a fork leads it

	client  *client // while it is mounted
	job     *job
	crashed *atomic.Bool // of the present process
	handles []*handle
	turn    *turn              // while a program has the lock
	losses  atomic.Int32       // of locks, as logged
	pins    map[string]listing // for each pinned path, what must be readable offline

	server   wire.Address  // of its generation, as last seen
	format   roster.Format // as last seen
	synced   *sighting
	backup   *homeBackup
	restored bool // since it last enrolled
	// blameless says that it has joined after all trouble, so that nothing excuses an alarm.
	blameless atomic.Bool
	// unfinished is where a recovery was to go that was cut short, and must be run again.
	unfinished *generation
}

var names = []string{"alice", "bob", "carol", "dave", "erin", "frank"}

func (w *world) newMember() *member {
	m := &member{name: names[len(w.members)+len(w.left)], founder: len(w.members) == 0, home: w.newPath(), crashed: new(atomic.Bool)}
	m.link, m.routes, m.pins = w.usualLink(), map[wire.Address]*site{}, map[string]listing{}
	m.host = w.network.Host(m.name, m.link)
	if w.themes.has(smallCaches) && !w.chance(4) {
		m.settings.cacheSize = smallCache
		w.troubles.evicting.Store(true)
	}
	if w.chance(5) {
		m.settings.peerListen, m.settings.probeAfter = m.name+":7448", 10*time.Second
	}
	return m
}

// patience is how long a person or a program waits.
func patience() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), 30*time.Second)
}

func (w *world) mount(m *member) {
	w.finish(m)
	c, err := openClient(m.home, m.host, &m.settings, w.listener(m))
	w.report(m, "mounts", err)
	w.must(err)
	m.client = c
}

// unmount ends the programs and the command that use the volume, as a shutdown does.
func (w *world) unmount(m *member) {
	w.interrupt(m)
	if m.client == nil {
		return
	}
	w.unlock(m)
	c := m.client
	w.note(m, w.observe(m, c))
	m.client, m.handles = nil, nil
	err := c.close()
	if w.report(m, "unmounts", err); err != nil {
		w.model.below(m, onDevice).forgive()
	}
	w.model.secure(m, time.Now(), onDevice)
}

func (w *world) restart(m *member) {
	w.unmount(m)
	w.mount(m)
}

// loseCache restarts a device without the blocks that it had fetched.
func (w *world) loseCache(m *member) {
	w.unmount(m)
	w.tell(m.name, "loses the cache")
	w.troubles.evicting.Store(true)
	w.must(os.RemoveAll(filepath.Join(volumeDir(m.home), "cache")))
	clear(m.pins)
	w.mount(m)
}

// copyOf copies a directory at a moment when nothing writes to it, which is what a kill would leave.
func (w *world) copyOf(dir string) string {
	synctest.Wait()
	to := w.newPath()
	w.must(os.CopyFS(to, os.DirFS(dir)))
	return to
}

func (w *world) crash(m *member) {
	w.collect(m)
	w.tell(m.name, "crashes")
	w.model.below(m, onDevice).forgive()
	w.replaceHome(m, w.copyOf(m.home))
	if !w.chance(4) {
		w.mount(m)
	}
}

// replaceHome kills the device's process, of which nobody hears any more.
func (w *world) replaceHome(m *member, home string) {
	m.abandon()
	os.RemoveAll(m.home)
	m.home, m.crashed = home, new(atomic.Bool)
	m.connect()
}

func (m *member) abandon() {
	m.crashed.Store(true)
	m.host.SetLink(memnet.Link{State: memnet.Refusing})
	if m.job != nil {
		m.job.cancel()
		<-m.job.done
	}
	if m.client != nil {
		_ = m.client.close() // into a home that is thrown away
	}
	m.client, m.job, m.handles, m.turn = nil, nil, nil, nil
}

// A homeBackup is an old copy of a home.
type homeBackup struct {
	home     string
	taken    time.Time
	unsaved  version
	identity *identity
}

func (w *world) backUpHome(m *member) {
	m.backup = &homeBackup{w.copyOf(m.home), time.Now(), w.model.below(m, onDevice), m.identity}
	w.tell(m.name, "backs up the home")
}

func (w *world) restoreHome(m *member) {
	w.collect(m)
	w.tell(m.name, "loses the home, and restores it from the backup")
	w.troubles.homeRestored.Store(true)
	b := m.backup
	append(w.model.since(m, b.taken), b.unsaved...).orphan()
	w.replaceHome(m, b.home)
	w.spy.forget(m)
	m.backup, m.identity, m.restored, m.synced, m.unfinished = nil, b.identity, true, nil, nil
	m.format = 0
	clear(m.pins)
	if w.chance(2) { // so that it works on before it finds out
		w.cutLink(m)
	}
	w.mount(m)
}
