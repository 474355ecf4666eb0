package control

import (
	"context"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/device"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// newVolume lies deeper than a socket's address can reach.
func newVolume(t *testing.T) home.Dir {
	h := home.Home(filepath.Join(t.TempDir(), strings.Repeat("deep", 30)))
	check.OK(t, protocoltest.NewTeam(t, "alice").Place(0).Create(h.Dir("team"), check.Must(h.Unlock(nil))(t)))
	return h.Dir("team")
}

func owned(t *testing.T, dir home.Dir) *Owner {
	o := check.Must(Own(t.Context(), dir, device.Options{Isolated: true}))(t)
	t.Cleanup(func() { check.OK(t, o.Close()) })
	return o
}

func client(t *testing.T, dir home.Dir) *Client {
	c := &Client{Dir: dir}
	t.Cleanup(func() { check.OK(t, c.Close()) })
	return c
}

var (
	halfDone = define("half done", func(ctx context.Context, _ *Owner, in int) (int, error) {
		progress.Tell(ctx, progress.Report{Stage: "halving"})
		return in / 2, fault.New(fault.Damaged, "the rest is lost")
	}).withoutServer()

	// lasting says that it has begun, and runs until it is cut short, unless its owner is a command.
	lasting = define("lasting", func(ctx context.Context, o *Owner, _ none) (string, error) {
		if !o.resident {
			return "in the command", nil
		}
		progress.Tell(ctx, progress.Report{})
		<-ctx.Done()
		return "", fault.New(fault.Offline, "cut short")
	}).withoutServer()
)

func TestACallGivesTheSameInEitherProcess(t *testing.T) {
	t.Parallel()
	dir := newVolume(t)
	for _, c := range []*Client{client(t, dir), client(t, dir)} { // the first opens the volume, and serves the second
		var stage string
		out, err := halfDone.Call(progress.With(t.Context(), func(r progress.Report) { stage = r.Stage }), c, 8)
		check.Fails(t, err, "the rest is lost")
		check.Equal(t, fault.KindOf(err), fault.Damaged)
		check.Equal(t, out, 4)
		check.Equal(t, stage, "halving")
	}
}

func TestAnOnlookerOpensNothingAndAnOlderMountSaysSo(t *testing.T) {
	t.Parallel()
	dir := newVolume(t)
	_, err := Status.Ask(t.Context(), dir, Query{Local: true})
	check.Is(t, err, ErrNotServed)
	owned(t, dir)
	check.Equal(t, check.Must(Status.Ask(t.Context(), dir, Query{Local: true}))(t).Member, "alice")
	_, err = Method[none, none]{name: "from a later release"}.Ask(t.Context(), dir, none{})
	check.Fails(t, err, "an older one")
}

type mountedAt struct {
	Mount
	path string
}

func (m mountedAt) Path() string { return m.path }

func TestACommandGivesWayToAMountAndAMountDoesNot(t *testing.T) {
	t.Parallel()
	dir := newVolume(t)
	check.Must(lasting.Call(t.Context(), client(t, dir), none{}))(t)
	owned(t, dir).Serve(mountedAt{path: "/somewhere"})
	_, err := Own(t.Context(), dir, device.Options{Isolated: true})
	check.Fails(t, err, "mounted at /somewhere already")
}

func TestACallEndsAtItsDeadlineAndOutlivesItsOwner(t *testing.T) {
	t.Parallel()
	dir := newVolume(t)
	o, c := owned(t, dir), client(t, dir)
	brief, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := lasting.Call(brief, c, none{})
	check.Fails(t, err, "cut short")

	closing := progress.With(t.Context(), func(progress.Report) { check.OK(t, o.Close()) })
	check.Equal(t, check.Must(lasting.Call(closing, c, none{}))(t), "in the command")
}
