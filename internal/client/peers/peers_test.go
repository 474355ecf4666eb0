package peers

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

// An end sends probes of a size, and notes the sizes of those that it gets.
type end struct {
	credentials wire.Credentials
	knows       bool
	size        int
	verdict     error
	got         []int
}

func (e *end) Credentials() wire.Credentials   { return e.credentials }
func (e *end) Knows(crypto.PublicKey) bool     { return e.knows }
func (e *end) Probe(limit int) ([]byte, error) { return make([]byte, min(e.size, limit)), nil }

func (e *end) Probed(probe []byte) error {
	e.got = append(e.got, len(probe))
	return e.verdict
}

func TestAnExchange(t *testing.T) {
	const large = MaxStrangerProbe + 1
	failed := fault.New(fault.Failed, "forked")
	for name, c := range map[string]struct {
		caller, listener end
		sent, answered   []int
		err              string
	}{
		"has two rounds":               {end{knows: true, size: large}, end{knows: true, size: 2}, []int{large, large}, []int{2, 2}, ""},
		"takes less from a stranger":   {end{knows: true, size: large}, end{size: 2}, []int{MaxStrangerProbe, MaxStrangerProbe}, []int{2, 2}, ""},
		"tells a stranger nothing":     {end{size: 1}, end{knows: true, size: 2}, nil, nil, "not another member"},
		"answers no unsound probe":     {end{knows: true, size: 1}, end{knows: true, verdict: errors.New("forged")}, []int{1}, nil, "forged"},
		"goes on once a fork is found": {end{knows: true, size: 1, verdict: failed}, end{knows: true, size: 2, verdict: failed}, []int{1, 1}, []int{2, 2}, "forked"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, e := range []*end{&c.caller, &c.listener} {
				e.credentials = check.Must(wire.NewCredentials(crypto.NewIdentity(crypto.NewSecret())))(t)
			}
			listener := check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
			ctx, stop := context.WithCancel(t.Context())
			var serving sync.WaitGroup
			serving.Go(func() { Serve(ctx, listener, &c.listener) })
			err := Exchange(ctx, Addresses(listener.Addr())[0], &c.caller)
			stop()
			if serving.Wait(); c.err == "" {
				check.OK(t, err)
			} else {
				check.Fails(t, err, c.err)
			}
			check.Equal(t, [][]int{c.listener.got, c.caller.got}, [][]int{c.sent, c.answered})
		})
	}
}

func collect(t *testing.T, m *Mailbox) (probes []string) {
	t.Helper()
	check.OK(t, m.Collect(func(probe []byte) { probes = append(probes, string(probe)) }))
	return probes
}

func TestAMailboxGivesOthersProbesUntilTheyHaveSettled(t *testing.T) {
	dir := t.TempDir()
	alice, bob, file := &Mailbox{Dir: dir}, &Mailbox{Dir: dir}, filepath.Join(dir, "faustfs-bob.probe")
	check.OK(t, alice.Post("alice", []byte("hers")))
	check.OK(t, bob.Post("bob", []byte("his")))
	check.Equal(t, collect(t, alice), []string{"his"})
	check.OK(t, os.Chtimes(file, time.Time{}, time.Now().Add(-time.Minute)))
	check.Equal(t, collect(t, alice), []string{"his"})
	check.Equal(t, collect(t, alice), nil)

	check.OK(t, os.Remove(file))
	check.OK(t, bob.Post("bob", []byte("his")))
	check.Equal(t, collect(t, alice), []string{"his"})
}

func TestAMailboxPassesOverWhatElseLiesThere(t *testing.T) {
	m, text := &Mailbox{Dir: t.TempDir()}, armor.Block(armor.Probe, []byte("renamed"))
	for name, content := range map[string]string{
		"copy.txt":   text,
		"half.probe": text[:len(text)/2],
		"large.txt":  text + string(make([]byte, maxOtherFile)),
	} {
		check.OK(t, os.WriteFile(filepath.Join(m.Dir, name), []byte(content), 0o600))
	}
	check.OK(t, os.Mkdir(filepath.Join(m.Dir, "folder.probe"), 0o700))
	check.OK(t, os.Symlink("copy.txt", filepath.Join(m.Dir, "link.probe")))
	check.Equal(t, collect(t, m), []string{"renamed"})
	check.Is(t, (&Mailbox{Dir: filepath.Join(m.Dir, "away")}).Collect(nil), os.ErrNotExist)
}
