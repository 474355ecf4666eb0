package device

import (
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/client/settling"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/memnet"
)

// conflicts returns how many the device counts, and how many events it has logged.
func (r *remote) conflicts() (counts [2]int) {
	counts[0] = r.d.Status(r.Ctx).Conflicts
	for _, e := range check.Must((&events.Reader{Dir: string(r.d.Dir)}).Next())(r.T) {
		if e.Kind == events.Conflict {
			counts[1]++
		}
	}
	return counts
}

func (r *remote) pause() { check.OK(r.T, r.d.Settings.Set(settings.Paused, "on")) }

func (r *remote) restart(t *testing.T) {
	r.close()
	r.start(t, r.d.Dir)
}

func (r *remote) copies() int {
	return len(check.Must(r.Conflicts(r.Ctx))(r.T))
}

// clash leaves a paused Alice with a copy of her file, and Bob away.
func clash(alice, bob *remote, hers, his string) {
	alice.pause()
	alice.Put("f", hers)
	time.Sleep(time.Millisecond)
	bob.Put("f", his)
	settle(bob)
	bob.close()
	time.Sleep(5 * time.Second)
	check.Equal(alice.T, alice.copies(), 1)
}

func TestTwoWhoCopyInTheSameFolderHaveNoConflict(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		carol, files := alice.invite(t, "carol"), map[string]string{"d": "/"}
		for n := range 16 {
			files[fmt.Sprint("d/", n)] = randomBytes(n * n * n * 80)
		}
		var copying sync.WaitGroup
		for _, r := range []*remote{alice, bob} {
			r.use(memnet.Link{Delay: 50 * time.Millisecond})
		}
		for k, r := range []*remote{alice, bob} {
			r.Run("mkdir d")
			copying.Go(func() {
				for n := range 16 {
					name := fmt.Sprint("d/", n)
					ino, data := r.Open(name), files[name]
					r.Rewrite(ino, data[:len(data)/2])
					time.Sleep(time.Duration(1+n%(7+k)) * 30 * time.Millisecond)
					r.Pwrite(ino, int64(len(data)/2), data[len(data)/2:])
					r.Release(ino)
				}
			})
		}
		copying.Wait()
		time.Sleep(10 * time.Second)
		for _, r := range []*remote{alice, bob, carol} {
			check.Equal(t, r.conflicts(), [2]int{})
			check.Equal(t, r.copies(), 0)
			check.Equal(t, r.Listing() == alice.Listing() && r.Tree()["d/15"] == files["d/15"], true)
		}
	})
}

func TestAPausedDeviceSettlesOnlyForASync(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		data := randomBytes(2 * mib)
		_, _, down := alice.during(func() { clash(alice, bob, data, data) })
		between(t, "bytes down", down, 0, 100*kib)
		alice.restart(t)
		time.Sleep(time.Minute)
		check.Equal(t, alice.conflicts(), [2]int{})
		check.Equal(t, alice.copies(), 1)
		settle(alice)
		check.Equal(t, alice.conflicts(), [2]int{})
		check.Equal(t, alice.copies(), 0)
		check.Equal(t, alice.d.Unpublished(), 0)
	})
}

func TestACopyThatCannotBeComparedIsReportedInTheEnd(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		data := randomBytes(mib)
		clash(alice, bob, data, data)
		time.Sleep(settling.Patience + time.Minute)
		check.Equal(t, alice.conflicts(), [2]int{1, 1})
		check.OK(t, alice.d.Settings.Unset(settings.Paused))
		time.Sleep(5 * time.Second)
		check.Equal(t, alice.conflicts(), [2]int{0, 1})
	})
}

func TestACopyThatDiffersIsComparedAndReportedOnce(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		data := randomBytes(2 * mib)
		clash(alice, bob, data+"A", data+"B")
		settle(alice)
		check.Equal(t, alice.conflicts(), [2]int{1, 1})
		alice.close()
		check.OK(t, os.RemoveAll(alice.d.Dir.Path("cache")))
		alice.start(t, alice.d.Dir)
		_, _, down := alice.during(func() {
			settle(alice)
			ino := alice.Open("f")
			alice.Pwrite(ino, 2*mib, "C")
			alice.Release(ino)
			settle(alice)
		})
		between(t, "bytes down", down, 0, mib)
		check.Equal(t, alice.conflicts(), [2]int{1, 1})
	})
}

func TestOnlyWhatTwoEditsHaveChangedIsCompared(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		alice.Put("f", randomBytes(4*mib))
		settle(alice, bob)
		alice.pause()
		for _, r := range []*remote{alice, bob} {
			ino := r.Open("f")
			r.Pwrite(ino, 3*mib, "the same")
			r.Release(ino)
		}
		_, _, down := bob.during(func() {
			settle(bob)
			check.OK(t, alice.d.Exchange.Sync(alice.Ctx))
			check.Equal(t, alice.copies(), 1)
			settle(bob)
		})
		between(t, "bytes down", down, 0, mib)
		check.Equal(t, bob.copies(), 0)
	})
}
