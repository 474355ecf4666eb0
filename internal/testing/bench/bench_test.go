package main

import (
	"bytes"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/mountpoint"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// execute runs the command at a tiny scale, and wants nothing left behind.
func execute(t *testing.T, args ...string) (string, error) {
	t.Helper()
	dir, c := rig.Dir(t), command()
	var out strings.Builder
	c.SetOut(&out)
	c.SetErr(io.Discard)
	c.SetArgs(append([]string{"--dir", dir, "--bin", rig.Bin, "--runs", "1", "--scale", "0.0005"}, args...))
	err := c.ExecuteContext(t.Context())
	check.Equal(t, len(check.Must(os.ReadDir(dir))(t)), 0)
	return out.String(), err
}

func TestSuitesRun(t *testing.T) {
	rig.Need(t, mountpoint.CheckFUSE())
	rig.NeedProgram(t, "git")
	chosen, args := suites[:check.Scale(1, len(suites))], []string{"--systems", "faustfs", "--delay", "0"}
	for _, s := range chosen {
		args = append(args, s.name)
	}
	out := check.Must(execute(t, args...))(t)
	for _, s := range chosen {
		check.Contains(t, out, "### "+s.name+", loopback")
	}
	for _, name := range workloadNames() {
		check.Contains(t, out, "\n| "+name+", ")
	}
}

func TestRunThatTakesTooLong(t *testing.T) {
	rig.Need(t, mountpoint.CheckFUSE())
	_, err := execute(t, "idle", "--scale", "1", "--timeout", "2s")
	check.Fails(t, err, "not done after 2s", "--timeout")
}

func TestBadFlags(t *testing.T) {
	for flag, want := range map[string]string{
		"--systems=nfs": "choose from: faustfs", "--workloads=sort": "choose from: seq_write", "--runs=0": "at least 1",
		"--scale=0": "above 0", "--scale=NaN": "above 0", "--delay=-1ms": "not negative", "sped": "invalid argument",
	} {
		_, err := execute(t, flag)
		check.Fails(t, err, want)
	}
}

func TestWorkloadsBringWhatTheyBuildOn(t *testing.T) {
	var got []string
	for _, w := range needed([]string{"rand_write", "walk_warm"}) {
		got = append(got, w.name)
	}
	check.Equal(t, got, []string{"seq_write", "untar", "walk_cold", "walk_warm", "rand_write"})
}

func TestTable(t *testing.T) {
	table := newTable("About.")
	table.compare = true
	for _, took := range []float64{9, 0.5, 0.25} {
		table.column(ours)("untar", seconds, took)
	}
	table.column("sshfs")("untar", seconds, 4)
	table.column("rclone")("untar", seconds, 2)
	for column, rate := range map[string]float64{ours: 1500, "sshfs": 500, "rclone": 100} {
		table.column(column)("seq_write", mibPerSecond, rate)
	}
	table.column(ours)("git", seconds, 12.34)
	table.column("sshfs")("git", seconds, math.Inf(1))
	table.fail("rclone", errors.New("broken"))
	check.Equal(t, table.markdown(), `About.

|  | faustfs | sshfs | rclone | times the fastest peer |
|---|--:|--:|--:|--:|
| untar, s | 0.500 | 4.00 | 2.00 (a run failed) | 4.00 |
| seq_write, MiB/s | 1,500 | 500 | 100 (a run failed) | 3.00 |
| git, s | 12.3 | never | failed |  |
`)
}

func TestWrongContentIsNoticed(t *testing.T) {
	path, want := filepath.Join(t.TempDir(), "file"), random(2*mib)
	check.OK(t, putSynced(path, want))
	check.OK(t, expectFrom(path, 0, want))
	for _, wrong := range [][]byte{want[:mib], want[:2*mib-1], append(bytes.Clone(want), 0), append(bytes.Clone(want[:mib]), random(mib)...)} {
		check.OK(t, putSynced(path, wrong))
		check.Fails(t, expectFrom(path, 0, want), "wrong content")
	}
}

func TestRelay(t *testing.T) {
	const delay = 40 * time.Millisecond
	r := check.Must(startRelay(t.Context(), check.Must(startEcho(t.Context()))(t), delay))(t)
	conn := check.Must(new(net.Dialer).DialContext(t.Context(), "tcp", r.address))(t).(*net.TCPConn)
	defer conn.Close()
	sent := random(3 * mib)
	check.Must(conn.Write(sent))(t)
	check.OK(t, conn.CloseWrite())
	check.Equal(t, bytes.Equal(check.Must(io.ReadAll(conn))(t), sent), true)
	check.Equal(t, []int64{r.up.Load(), r.down.Load()}, []int64{3 * mib, 3 * mib})
	if took := check.Must(ping(t.Context(), delay))(t); took < inMilliseconds(delay) {
		t.Fatalf("a byte came back after only %v ms", took)
	}
}
