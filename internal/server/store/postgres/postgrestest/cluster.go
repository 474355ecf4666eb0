// Package postgrestest starts a real PostgreSQL and an S3 stand-in for tests, on loopback.
package postgrestest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/rig"
)

// A Cluster is a PostgreSQL server that ends with the test.
type Cluster struct {
	t       testing.TB
	bin     string
	dir     string
	host    string
	account *syscall.Credential // PostgreSQL refuses to run as root
	process *rig.Process
}

const port = "15432"

func programs() (string, error) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1]), nil
	}
	path, err := exec.LookPath("initdb")
	if err != nil {
		err = errors.New("PostgreSQL is not installed")
	}
	return filepath.Dir(path), err
}

func newCluster(t testing.TB) *Cluster {
	t.Helper()
	bin, err := programs()
	rig.Need(t, err)
	c := &Cluster{t: t, bin: bin, host: rig.Host(), dir: check.Must(os.MkdirTemp("", "faustfs-postgres-"))(t)}
	t.Cleanup(func() { _ = os.RemoveAll(c.dir) })
	if os.Getuid() == 0 {
		nobody := check.Must(user.Lookup("nobody"))(t)
		uid, gid := check.Must(strconv.Atoi(nobody.Uid))(t), check.Must(strconv.Atoi(nobody.Gid))(t)
		c.account = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		check.OK(t, os.Chown(c.dir, uid, gid))
	}
	return c
}

// NewCluster starts an empty server.
func NewCluster(t testing.TB) *Cluster {
	t.Helper()
	c := newCluster(t)
	rig.Exec(t, c.command("initdb", "--pgdata", c.dir, "--no-sync", "--auth", "trust", "--username", "faustfs", "--no-locale", "--encoding", "UTF8")).OK()
	c.Start()
	return c
}

// Standby starts an asynchronous standby of c.
func (c *Cluster) Standby() *Cluster {
	c.t.Helper()
	standby := newCluster(c.t)
	rig.Exec(c.t, standby.command("pg_basebackup", "--pgdata", standby.dir, "--dbname", c.URL("postgres"), "--write-recovery-conf", "--no-sync", "--checkpoint", "fast")).OK()
	standby.Start()
	return standby
}

// Promote ends the primary, and has its standby c take its place and its address.
func (c *Cluster) Promote(primary *Cluster) {
	c.t.Helper()
	c.Crash()
	primary.Crash()
	check.OK(c.t, os.Remove(filepath.Join(c.dir, "standby.signal")))
	c.host = primary.host
	c.Start()
}

func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := rig.Command(context.Background(), filepath.Join(c.bin, program), args...)
	cmd.Dir, cmd.SysProcAttr = c.dir, &syscall.SysProcAttr{Credential: c.account}
	return cmd
}

// Start starts a server that has ended.
func (c *Cluster) Start() {
	c.t.Helper()
	p := rig.StartCommand(c.t, "database system is ready to accept", c.command("postgres", "-D", c.dir, "-h", c.host, "-p", port,
		"-c", "unix_socket_directories=", "-c", "shared_buffers=32MB", "-c", "jit=off"))
	c.process = p
	c.t.Cleanup(func() { crash(p) }) // SIGTERM would wait for its clients
}

// Crash ends the server with no checkpoint, so that it has to recover.
func (c *Cluster) Crash() { crash(c.process) }

func crash(p *rig.Process) {
	p.Signal(syscall.SIGQUIT)
	p.Wait()
}

// Address returns the server's HOST:PORT.
func (c *Cluster) Address() string { return c.host + ":" + port }

// URL returns the URL of a database.
func (c *Cluster) URL(database string) string {
	return fmt.Sprintf("postgres://faustfs@%s/%s?sslmode=disable", c.Address(), database)
}

// Database returns the URL of a new, empty database.
func (c *Cluster) Database(t testing.TB) string {
	t.Helper()
	name := "d" + strings.ToLower(rand.Text())
	Exec(t, c.URL("postgres"), "CREATE DATABASE "+name)
	return c.URL(name)
}

// Exec runs SQL, and returns the first value that it gives, as text.
func Exec(t testing.TB, url, sql string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	conn := check.Must(pgx.Connect(ctx, url))(t)
	defer func() { _ = conn.Close(ctx) }()
	for _, result := range check.Must(conn.PgConn().Exec(ctx, sql).ReadAll())(t) {
		if len(result.Rows) > 0 {
			return string(result.Rows[0][0])
		}
	}
	return ""
}

// Await waits until a query gives true.
func Await(t testing.TB, url, query string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if Exec(t, url, query) != "t" {
			return errors.New(query)
		}
		return nil
	})
}
