package tray

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
	"github.com/faustfs/faustfs/internal/wait"
)

func TestMain(m *testing.M) { rig.Main(m) }

func fullDesktop(t *testing.T, capabilities ...string) *desktop {
	t.Helper()
	d := newDesktop(t)
	d.startPanel()
	d.startNotifications(capabilities...)
	return d
}

func TestEveryState(t *testing.T) {
	t.Parallel()
	d, server := fullDesktop(t, "body-markup"), rig.NewServer(t, rig.Local)
	alice := server.Found("alice")
	alice.Dir += " $(x);"
	bob := alice.Invite("<i>b_b&")
	tray := d.startTray(alice.Home)
	d.awaitRow("team: not mounted")
	server.Stop()
	backup := server.Twin()
	server.Start()

	icons := map[string]bool{}
	alice.Mount().Put("<b>a_b", "1")
	d.awaitRow("team: waiting for <i>b__b&")
	icons[d.awaitIcon("waiting")] = true

	bob.Mount()
	alice.Sync("--stable")
	icons[d.awaitIcon("stable")] = true
	d.click("team: stable")
	rig.Eventually(t, func() error {
		if got, _ := os.ReadFile(filepath.Join(d.dir, "opened")); string(got) != "["+alice.Dir+"]" {
			return fmt.Errorf("xdg-open got %q", got)
		}
		return nil
	})
	bob.Unmount()

	server.Stop()
	icons[d.awaitIcon("offline")] = true
	check.Equal(t, d.awaitNotice("faustfs: offline").urgency, low)
	for _, s := range d.all() {
		check.Equal(t, strings.Contains(s.title, titles[events.Stable]), false)
	}
	d.click("<i>b__b& has confirmed")
	check.Contains(t, d.awaitNotice(titles[events.Stable]).body, "team: &lt;i&gt;b_b&amp; has confirmed", "&lt;b&gt;a_b")

	backup.Address = server.Address
	backup.Start()
	icons[d.awaitIcon("failed")] = true
	alarm := d.awaitNotice(titles[events.Fail])
	check.Equal(t, []int{int(alarm.urgency), int(alarm.expiry)}, []int{int(critical), 0})
	check.Equal(t, len(icons), 4)
	d.click("Quit")
	check.Equal(t, tray.Wait(), 0)

	// At the next login nothing is mounted, and the desktop's parts start after the tray.
	alice.Unmount()
	late := newDesktop(t)
	tray = late.startTray(alice.Home)
	tray.Await("No desktop panel")
	tray.Await("takes no notifications")
	late.startPanel()
	late.startNotifications()
	late.awaitIcon("failed")
	check.Equal(t, late.awaitNotice(titles[events.Fail]).urgency, critical)
	check.Equal(t, alice.Mount().Status().State, status.Failed)
	late.daemon.Stop()
	check.Equal(t, tray.Wait(), 0)
}

// logOf is for events that would take long to bring about.
func logOf(t *testing.T, m *rig.Member) func(events.Kind, string) {
	dir, _ := home.Home(m.Home).Volume(rig.Volume)
	log := &events.Log{Dir: string(dir)}
	return func(kind events.Kind, message string) {
		check.Must(log.Append(events.Event{Time: time.Now(), Kind: kind, Message: message}))(t)
	}
}

func TestNotifications(t *testing.T) {
	t.Parallel()
	d, alice := fullDesktop(t), rig.NewServer(t, rig.Local).Found("alice")
	log := logOf(t, alice)
	log(events.Conflict, "from before")
	d.startTray(alice.Home, "--notify-stable")
	d.awaitRow("from before")

	log(events.Damaged, "<b>x&y\x1b[2J\n")
	check.Equal(t, d.awaitNotice("x&y"), shown{0, "faustfs: damaged data", `team: <b>x&y\x1b[2J\n`, critical, 0})
	log(events.Stable, "confirmed by bob")
	check.Equal(t, d.awaitNotice("confirmed by bob").urgency, low)
	log("<u>", "from a later release")
	check.Equal(t, d.awaitNotice("later release").title, "faustfs: news")

	for n := range 500 {
		log(events.Conflict, fmt.Sprintf("copy %d.", n))
	}
	d.awaitNotice("copy 499.")
	windows := 0
	for _, s := range d.all() {
		check.Equal(t, strings.Contains(s.body, "from before"), false)
		if s.replaces == 0 && strings.Contains(s.body, "copy") {
			windows++
		}
	}
	check.Equal(t, windows, 1)
}

func TestVolumesComeHangAndGo(t *testing.T) {
	t.Parallel()
	d, server, alice := fullDesktop(t), rig.NewServer(t, rig.Local), rig.NewMember(t, "alice")
	d.startTray(alice.Home)
	d.awaitRow("No volumes yet")
	rig.Exec(t, trayCommand(alice.Home, []string{"XDG_RUNTIME_DIR=" + d.dir})).Exits(0, "running already")

	alice.Run("init", rig.Volume, "--server", server.URL(), "--name", "alice").OK()
	alice.Mount()
	d.awaitIcon("stable")
	alice.Signal(syscall.SIGSTOP)
	d.awaitRow("team: state unknown")
	d.awaitIcon("offline")
	alice.Kill()
	d.awaitRow("team: not mounted")
	alice.Mount()
	d.awaitIcon("stable")
	alice.Unmount()
	d.awaitRow("team: not mounted")
	check.OK(t, os.Rename(alice.Home, alice.Home+".gone"))
	d.awaitRow("No volumes yet")
}

func TestLockedDevice(t *testing.T) {
	t.Parallel()
	alice := rig.NewServer(t, rig.Local).Found("alice")
	alice.Feed("a long passphrase\n", "passphrase", "--new-passphrase-file", "-").OK()
	dir, _ := home.Home(alice.Home).Volume(rig.Volume)
	w := &watcher{dir: dir, changed: new(wait.Nudge)}
	w.refreshStatus(t.Context())
	_, state := w.current().describe()
	check.Equal(t, state, "not mounted")
}

func TestNoDesktop(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, env := range [][]string{nil, {"XDG_RUNTIME_DIR=" + dir}, {addressVariable + "=unix:path=" + dir + "/bus"}, {addressVariable + "=nonsense"}} {
		rig.Exec(t, trayCommand(dir, env)).Exits(1, "no desktop", "log VOLUME --follow")
	}
}
