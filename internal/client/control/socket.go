package control

import (
	"context"
	"encoding/gob"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
)

const socketName = "control.sock"

// A connection carries one request, any number of progress replies, and a final one.
type request struct {
	Method    string
	Timeout   time.Duration
	Arguments []byte
}

type reply struct {
	Progress progress.Report

	Final  bool
	Result []byte
	Kind   fault.Kind
	Error  string
}

// withSocket passes a name for the volume's socket that fits the 100 or so bytes
// which an address may have, however deep the home lies.
func withSocket[T any](dir home.Dir, use func(path string) (T, error)) (result T, err error) {
	if path := dir.Path(socketName); len(path) < 100 {
		return use(path)
	}
	f, err := os.Open(string(dir))
	if err != nil {
		return result, err
	}
	defer f.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", f.Fd(), socketName))
}

// listen is for the holder of the volume's lock. The directory's mode keeps other users out.
func listen(dir home.Dir) (net.Listener, error) {
	recordProcess(dir)
	_ = os.Remove(dir.Path(socketName))
	listener, err := withSocket(dir, func(path string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: path})
	})
	if err != nil {
		return nil, fmt.Errorf("cannot listen for commands: %w; keep --home on a local file system", err)
	}
	listener.SetUnlinkOnClose(false)
	return listener, os.Chmod(dir.Path(socketName), 0o600)
}

func dial(ctx context.Context, dir home.Dir) (net.Conn, error) {
	Unstick(dir)
	return withSocket(dir, func(path string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
}

type replier struct {
	mu      sync.Mutex
	conn    net.Conn
	encoder *gob.Encoder
	told    time.Time
}

func (r *replier) send(message reply) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.write(message)
}

func (r *replier) tell(report progress.Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.told) > 50*time.Millisecond {
		r.told = time.Now()
		r.write(reply{Progress: report})
	}
}

// write gives up on a caller that is stopped, which must not hold the mount up.
func (r *replier) write(message reply) {
	_ = r.conn.SetWriteDeadline(time.Now().Add(2 * time.Second))
	if r.encoder.Encode(message) != nil {
		_ = r.conn.Close()
	}
}
