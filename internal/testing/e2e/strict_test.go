//go:build linux

package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// An access is one open, read or write, and close. A read has no content.
type access struct{ file, content string }

// filesAsRegisters is close-to-open consistency: each access takes effect at one
// moment between its open and its close.
var filesAsRegisters = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		parts := make([][]porcupine.Operation, len(registers))
		for _, op := range history {
			n := slices.Index(registers, op.Input.(access).file)
			parts[n] = append(parts[n], op)
		}
		return parts
	},
	Init: func() any { return "start" },
	Step: func(state, input, output any) (bool, any) {
		if a := input.(access); a.content != "" {
			return true, a.content
		}
		return output == state, state
	},
}

var registers = []string{"rewritten", "shared"}

func accessAtRandom(m *rig.Member, client, count int, start time.Time) (history []porcupine.Operation, err error) {
	rng := rand.New(rand.NewPCG(uint64(client), 0))
	for n := 0; n < count && err == nil; n++ {
		a, data := access{file: registers[rng.IntN(len(registers))]}, []byte(nil)
		called := time.Since(start)
		if rng.IntN(2) == 0 && (a.file == "shared" || client == 0) {
			a.content = fmt.Sprint(m.Name, n, strings.Repeat(".", rng.IntN(9000)))
			err = os.WriteFile(m.Path(a.file), []byte(a.content), 0o644)
		} else {
			data, err = os.ReadFile(m.Path(a.file))
		}
		history = append(history, porcupine.Operation{ClientId: client, Input: a, Output: string(data), Call: int64(called), Return: int64(time.Since(start))})
	}
	return history, err
}

// It does not run in parallel: a child that another test forks would hold a copy
// of the descriptor for a moment, and the file would still be open after close.
func TestStrictIsCloseToOpen(t *testing.T) {
	_, alice, bob := rig.Pair(t, rig.Local, "--strict")
	members := []*rig.Member{alice, bob, alice.Invite("carol").Mount("--strict")}
	for _, name := range registers {
		alice.Put(name, "start")
	}
	var clients errgroup.Group
	histories, start := make([][]porcupine.Operation, len(members)), time.Now()
	for n, m := range members {
		clients.Go(func() (err error) {
			histories[n], err = accessAtRandom(m, n, check.Scale(15, 1500), start)
			return err
		})
	}
	check.OK(t, clients.Wait())
	history := slices.Concat(histories...)
	if result := porcupine.CheckOperationsTimeout(filesAsRegisters, history, rig.Patience); result != porcupine.Ok {
		for _, op := range history {
			t.Logf("%d %d-%d %.12v %.12q %d", op.ClientId, op.Call/1000, op.Return/1000, op.Input, op.Output, len(op.Output.(string)))
		}
		t.Fatalf("the history is %s", result)
	}
}

func TestStrictShowsEachChangeAtOnce(t *testing.T) {
	t.Parallel()
	server, alice, bob := rig.Pair(t, rig.Local, "--strict")
	const look = "find . -printf '%p %M %n %s %l\n' -type f -exec cat {} +"
	for _, change := range []string{"mkdir d", "echo x > d/f", "flock lock true", "ln d/f g", "mv d e", "ln -s g l", "chmod 600 g", "truncate -s 1 g", "rm -r e"} {
		alice.Shell(change)
		check.Equal(t, bob.Shell(look), alice.Shell(look))
		alice, bob = bob, alice
	}
	_, err := os.OpenFile(bob.Path("lock"), os.O_CREATE|os.O_EXCL, 0o644)
	check.Is(t, err, os.ErrExist)

	server.Stop()
	writer := rig.Start(t, "writing", "bash", "-c", `echo writing; echo -n kept >"$0"`, alice.Path("late"))
	alice.AwaitState(status.Offline)
	check.Equal(t, writer.Ended(), false)
	server.Start()
	check.Equal(t, writer.Wait(), 0)
	check.Equal(t, bob.Get("late"), "kept")

	// A mount that has never had its server has no outage to wait out.
	alice.Unmount()
	server.Stop()
	check.Fails(t, os.Mkdir(alice.Mount("--strict").Path("offline"), 0o755), "input/output error")
}
