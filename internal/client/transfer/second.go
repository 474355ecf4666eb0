package transfer

import (
	"sync"

	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
)

// A secondConnection keeps downloads out of the operations' way. It is opened when it is first wanted.
type secondConnection struct {
	mu      sync.Mutex
	session *protocol.Session // that it is, or is being, opened for
	client  *wire.Client
}

// of returns the connection if it is open, and until then the session's own.
func (c *secondConnection) of(s *protocol.Session, workers *sync.WaitGroup) *wire.Client {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != s {
		c.session, c.client = s, nil
		workers.Go(func() { c.keep(s) })
	} else if c.client != nil && !c.client.IsClosed() {
		return c.client
	}
	return s.Client
}

func (c *secondConnection) keep(s *protocol.Session) {
	set := func(session *protocol.Session, client *wire.Client) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.session == s {
			c.session, c.client = session, client
		}
	}
	defer set(nil, nil)
	if client, err := s.Another(); err == nil {
		set(s, client)
		select {
		case <-s.Ctx.Done():
		case <-client.Closed():
		}
		client.Close()
	}
	wait.Sleep(s.Ctx, grace)
}
