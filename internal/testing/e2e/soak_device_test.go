//go:build linux

package e2e

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faustfs/faustfs/internal/testing/rig"
)

// A phase counts up when something begins and when it ends.
type phase struct{ atomic.Uint64 }

// watch returns a function that reports whether it has been going on at any time since.
func (p *phase) watch() func() bool {
	start := p.Load()
	return func() bool { return start%2 == 1 || p.Load() != start }
}

// A soakDevice is a member with programs at work in its mount.
type soakDevice struct {
	*rig.Member
	soak    *soak
	uses    map[*family]*familyUse
	trouble phase // in which its system calls may fail
	removed bool  // at some time

	stop     context.CancelFunc
	programs sync.WaitGroup

	ticking sync.Mutex
	count   atomic.Uint64

	mu      sync.Mutex
	samples []ticksAt // of the present mount, oldest first
}

// A familyUse is what one device's programs do with a family. They take turns to change it.
type familyUse struct {
	turn      sync.Mutex
	rewriting phase // in place, which its own readers rightly see
	// Merges stay hidden while a file is open for writing, as it last was from held until released.
	held, released time.Time
}

type ticksAt struct {
	ticks ticks
	time  time.Time
}

// start mounts, and sets the programs to work.
func (d *soakDevice) start(flags ...string) {
	d.Mount(append(flags, "--cache-size", "2MiB")...)
	d.samples = nil
	if d.merged(); len(d.samples) > 0 { // offline, it may lack the node that tells
		d.samples[0].time = time.Time{} // the kernel has nothing older
	} else {
		_, err := unix.Listxattr(d.Path(tickFolder), nil)
		d.soak.tell("%s cannot tell what it has merged: %v", d.Name, err)
	}
	ctx, stop := context.WithCancel(d.soak.t.Context())
	d.stop = stop
	d.soak.t.Cleanup(d.rest)
	for _, jobs := range soakPrograms {
		p := &soakProgram{soakDevice: d, ctx: ctx, random: rand.New(rand.NewPCG(d.soak.random.Uint64(), 0))}
		d.programs.Go(func() { p.run(jobs) })
	}
}

// rest ends the programs, and so closes all their files.
func (d *soakDevice) rest() {
	d.stop()
	d.programs.Wait()
}

// kill is kill -9 in the midst of the programs' work.
func (d *soakDevice) kill() {
	d.Kill()
	d.rest()
	d.Run("unmount", d.Dir)
}

// tickFolder is not the mount point, which is still there when the mount has gone.
const tickFolder = "a"

func tickName(member string) string { return "user.ticks." + member }

// tick publishes the next count. If that fails, a later one stands in for it.
func (d *soakDevice) tick() (uint64, error) {
	d.ticking.Lock()
	defer d.ticking.Unlock()
	n := d.count.Add(1)
	return n, unix.Setxattr(d.Path(tickFolder), tickName(d.Name), strconv.AppendUint(nil, n, 10), 0)
}

// merged returns how far the device has merged each member. If it cannot tell, that is all the way.
func (d *soakDevice) merged() ticks {
	now, sure := ticks{}, true
	for _, member := range soakMembers {
		var text [20]byte
		n, err := unix.Getxattr(d.Path(tickFolder), tickName(member), text[:])
		if now[member], _ = strconv.ParseUint(string(text[:max(n, 0)]), 10, 64); err != nil && !errors.Is(err, unix.ENODATA) {
			now[member], sure = d.soak.ticksOf(member), false
		}
	}
	if d.mu.Lock(); sure {
		d.samples = append(d.samples, ticksAt{now, time.Now()})
	}
	d.mu.Unlock()
	return now
}

// mergedBy returns what the device is known to have merged by a time.
func (d *soakDevice) mergedBy(t time.Time) ticks {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range slices.Backward(d.samples) {
		if s.time.Before(t) {
			return s.ticks
		}
	}
	return ticks{}
}

// kernelLag allows for telling the kernel of a merge. To a program, one that the kernel
// has yet to hear of is the same as one that has yet to come.
const kernelLag = time.Second

// shownSince returns a time such that a new open shows all that was merged before it.
func (u *familyUse) shownSince() time.Time {
	if time.Since(u.released) < kernelLag {
		return u.held
	}
	return time.Now().Add(-kernelLag)
}
