package e2e

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

var crashSeed = flag.Uint64("crash-seed", 1, "the seed of the crash tests")

// crashSpan is more writes than starting and one round of work take.
const crashSpan = 130

// A crashRun has alice's home or the server's directory on a shaky disk, and
// knows what alice has been promised.
type crashRun struct {
	t          *testing.T
	random     *rand.Rand
	disk       *shakyDisk
	onServer   bool
	server     *rig.Server
	alice, bob *rig.Member

	rounds   int
	versions map[string][]string // the last that was fsynced, and all tried since
	log      string              // what the appended file starts with
}

var crashFlags = []string{"--cache-size", "1MiB"}

func TestCrashes(t *testing.T) {
	t.Parallel()
	for _, victim := range []string{"client", "server"} {
		for _, m := range []mishap{killed, powerCut, diskFull, ioError} {
			t.Run(victim+" "+strings.ReplaceAll(string(m), "/", ""), func(t *testing.T) {
				t.Parallel()
				r := newCrashRun(t, victim == "server")
				for n := range check.Scale(2, crashSpan) { // a long run takes each write in turn
					r.trial(m, check.Scale(r.random.IntN(crashSpan/2), n))
				}
				check.Equal(t, r.alice.Invite("carol").Mount().Files(), r.alice.Files())
			})
		}
	}
}

func newCrashRun(t *testing.T, onServer bool) *crashRun {
	r := &crashRun{t: t, random: rand.New(rand.NewPCG(*crashSeed, uint64(len(t.Name())))), disk: newShakyDisk(t), onServer: onServer, versions: map[string][]string{}}
	r.server, r.alice = rig.NewServer(t, rig.Local), rig.NewMember(t, "alice")
	if onServer {
		r.server.Stop()
		r.server.Data = filepath.Join(r.disk.path, "server")
		r.server.Start()
	} else {
		r.alice.Home = filepath.Join(r.disk.path, "home")
	}
	r.alice.Run("init", rig.Volume, "--server", r.server.URL(), "--name", "alice").OK()
	r.bob = r.alice.Invite("bob").Mount()
	r.alice.Mount(crashFlags...)
	return r
}

func (r *crashRun) victim() *rig.Process {
	if r.onServer {
		return r.server.Process
	}
	return r.alice.Process
}

// start reports whether the victim has come up.
func (r *crashRun) start() bool {
	ready := "Mounted"
	if r.onServer {
		ready, r.server.Process = "listening on", rig.Start(r.t, "", "faustd", "serve", "--data", r.server.Data, "--listen", r.server.Address)
	} else {
		r.alice.Process = rig.Start(r.t, "", "faustfs", append([]string{"--home", r.alice.Home, "mount", rig.Volume, r.alice.Dir}, crashFlags...)...)
	}
	rig.Eventually(r.t, func() error {
		if p := r.victim(); !p.Ended() && !strings.Contains(p.Output(), ready) {
			return errors.New("it neither starts nor ends")
		}
		return nil
	})
	return strings.Contains(r.victim().Output(), ready)
}

func (r *crashRun) trial(m mishap, after int) {
	defer func() {
		if r.t.Failed() {
			r.t.Logf("with a %s after %d writes", m, after)
		}
	}()
	r.victim().Kill()
	r.disk.arm(m, after)
	running := r.start()
	for running && !r.disk.hasStruck() {
		r.work()
	}
	if running && (m == ioError || m == diskFull) { // it must promise nothing that it cannot keep
		r.work()
	}
	if m != diskFull || !running { // once there is room again, it must get on by itself
		r.victim().Kill()
		if r.disk.arm("", 0); m != killed {
			r.disk.losePower(r.random)
		}
		if !r.start() {
			r.t.Fatalf("it does not open:\n%s", r.victim().Output())
		}
	}
	r.disk.arm("", 0)
	r.check()
}

// work writes, merges, publishes and cleans, and may fail at any of it.
func (r *crashRun) work() {
	r.rounds++
	r.bob.Put("bob's", fmt.Sprint(r.rounds))
	name, content := fmt.Sprint("file", r.random.IntN(3)), rig.Random([]int{50, 5000, 300_000}[r.random.IntN(3)])
	if writeSynced(r.alice.Path("temp"), content, os.O_TRUNC) == nil {
		if r.versions[name] == nil {
			r.versions[name] = []string{""}
		}
		r.versions[name] = append(r.versions[name], rig.Brief(content))
		if os.Rename(r.alice.Path("temp"), r.alice.Path(name)) == nil && writeSynced(r.alice.Dir, "", 0) == nil {
			r.versions[name] = []string{rig.Brief(content)}
		}
	}
	if writeSynced(r.alice.Path("log"), fmt.Sprintln(r.rounds), os.O_APPEND) == nil {
		if data, err := os.ReadFile(r.alice.Path("log")); err == nil {
			r.log = string(data)
		}
	}
	if r.disk.hasStruck() && !r.onServer && r.disk.mishap != ioError {
		return
	}
	if r.alice.Run("sync", rig.Volume, "--timeout", "500ms").Exit == 0 && r.rounds%3 == 0 {
		r.alice.Run("gc", rig.Volume, "--keep", "0s")
	}
}

func writeSynced(path, content string, how int) error {
	if content != "" {
		how |= os.O_WRONLY | os.O_CREATE
	}
	f, err := os.OpenFile(path, how, 0o600)
	if err != nil {
		return err
	}
	if content != "" {
		_, err = f.WriteString(content)
	}
	return errors.Join(err, f.Sync(), f.Close())
}

func (r *crashRun) check() {
	t := r.t
	r.alice.Sync()
	r.bob.Sync()
	r.alice.Run("verify", rig.Volume).OK()
	files := r.alice.Files()
	for name, allowed := range r.versions {
		if !slices.Contains(allowed, files[name]) {
			t.Fatalf("%s holds %q, and not one of %q", name, files[name], allowed)
		}
	}
	if r.log != "" && !strings.HasPrefix(r.alice.Get("log"), r.log) {
		t.Fatalf("the log is %q, and was %q", r.alice.Get("log"), r.log)
	}
	check.Equal(t, r.bob.Files(), files)
}
