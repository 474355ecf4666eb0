package control

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/client/device"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/progress"
	"github.com/faustfs/faustfs/internal/wait"
)

// patience bounds the wait for a process that is opening or closing the volume.
const patience = 30 * time.Second

func pause(ctx context.Context) bool { return wait.Sleep(ctx, 10*time.Millisecond) }

func errStuck(dir home.Dir) error {
	return fmt.Errorf("another faustfs process has the volume %q open, and does not answer; continue or end that process", dir.Name())
}

// A Client gives commands to one volume. If it has to open the volume, it keeps
// it open until Close, or until a mount wants it. It is safe for concurrent use.
type Client struct {
	Dir     home.Dir
	Options device.Options

	mu    sync.Mutex
	owner *Owner
	ended bool
}

// Close lets go of the volume, if the Client has it open.
func (c *Client) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended = true; c.owner == nil {
		return nil
	}
	return c.owner.Close()
}

// local returns the owner in this process, or disk.ErrLocked if another has the volume.
func (c *Client) local(isolated bool) (*Owner, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return nil, os.ErrClosed
	}
	if c.owner != nil && c.owner.ctx.Err() != nil {
		err := c.owner.Close()
		if c.owner = nil; err != nil {
			return nil, err
		}
		time.Sleep(200 * time.Millisecond) // for the mount that asked
	}
	var err error
	if c.owner == nil {
		options := c.Options
		options.Isolated = isolated
		c.owner, err = own(c.Dir, options)
	}
	return c.owner, err
}

// A Method is a command. It may run twice if the volume changes hands meanwhile.
type Method[In, Out any] struct {
	name string
	run  func(context.Context, *Owner, In) (Out, error)

	isolated bool
}

// withoutServer marks a method for which a volume is opened without connecting.
func (m Method[In, Out]) withoutServer() Method[In, Out] {
	m.isolated = true
	return m
}

type none = struct{}

var handlers = map[string]func(context.Context, *Owner, []byte) ([]byte, error){}

func define[In, Out any](name string, run func(context.Context, *Owner, In) (Out, error)) Method[In, Out] {
	handlers[name] = func(ctx context.Context, o *Owner, arguments []byte) ([]byte, error) {
		in, err := decode[In](arguments)
		if err != nil {
			return nil, err
		}
		out, err := run(ctx, o, in)
		result, encoding := encode(out)
		return result, errors.Join(err, encoding)
	}
	return Method[In, Out]{name: name, run: run}
}

func encode[T any](value T) ([]byte, error) {
	var buffer bytes.Buffer
	err := gob.NewEncoder(&buffer).Encode(value)
	return buffer.Bytes(), err
}

func decode[T any](data []byte) (value T, err error) {
	if len(data) > 0 {
		err = gob.NewDecoder(bytes.NewReader(data)).Decode(&value)
	}
	return value, err
}

// Call runs the method in whichever process has the volume open. A result may
// come with an error.
func (m Method[In, Out]) Call(ctx context.Context, c *Client, in In) (out Out, err error) {
	for waiting := time.Now(); ; {
		o, err := c.local(m.isolated)
		started := time.Now()
		if errors.Is(err, disk.ErrLocked) {
			out, err = m.remote(ctx, c.Dir, in)
		} else if err == nil {
			err = o.run(ctx, func(ctx context.Context) (err error) {
				out, err = m.run(ctx, o, in)
				return err
			})
		}
		if !errors.Is(err, errGone) {
			return out, err
		}
		if waiting = waiting.Add(time.Since(started)); time.Since(waiting) > patience || !pause(ctx) {
			return out, errStuck(c.Dir)
		}
	}
}

// grace is how long after a call's deadline its own account of it is waited for.
const grace = 3 * time.Second

func (m Method[In, Out]) remote(ctx context.Context, dir home.Dir, in In) (out Out, err error) {
	r := request{Method: m.name, Timeout: math.MaxInt64}
	if r.Arguments, err = encode(in); err != nil {
		return out, err
	}
	conn, err := dial(context.WithoutCancel(ctx), dir)
	if err != nil {
		return out, errGone
	}
	defer conn.Close()
	if deadline, ok := ctx.Deadline(); ok {
		r.Timeout = time.Until(deadline)
		_ = conn.SetDeadline(deadline.Add(grace))
	}
	defer context.AfterFunc(ctx, func() {
		if errors.Is(ctx.Err(), context.Canceled) {
			_ = conn.Close()
		}
	})()
	err = gob.NewEncoder(conn).Encode(r)
	for decoder := gob.NewDecoder(conn); err == nil; {
		var answer reply
		if err = decoder.Decode(&answer); err == nil && !answer.Final {
			progress.Tell(ctx, answer.Progress)
		} else if err == nil {
			if out, err = decode[Out](answer.Result); answer.Error != "" {
				err = fault.New(answer.Kind, "%s", answer.Error)
			}
			return out, err
		}
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return out, fault.New(fault.Offline, "%w", errStuck(dir))
	case errors.Is(ctx.Err(), context.Canceled):
		return out, ctx.Err()
	}
	return out, errGone
}
