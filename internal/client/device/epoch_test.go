package device

import (
	"context"
	"net"
	"sync/atomic"
	"testing"

	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

// opensHeadOf reports whether keys open what is in a member's register.
func (p *player) opensHeadOf(slot ustor.Slot, keys roster.Keys) bool {
	p.t.Helper()
	check.OK(p.t, p.Exchange.Refresh(p.t.Context()))
	head, err := p.Heads.View().Head(slot)
	check.OK(p.t, err)
	check.Equal(p.t, head.Number > 0, true)
	return int(head.Ref.Epoch) < len(keys)
}

func TestAHeadIsSealedAgainIfARemovalComesFirst(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	old, s := mallory.Member.State().Keys, check.Must(bob.Link.Ready(t.Context()))(t)
	var epochs []int
	check.OK(t, bob.Exchange.PublishHead(s, func(*history.Head) {
		if epochs = append(epochs, len(bob.Member.State().Keys)); len(epochs) > 1 {
			return
		}
		resume := bob.Exchange.Operator.Pause() // the sealed head waits here for its turn
		go func() {
			defer resume()
			_, _ = alice.Admin.Remove(t.Context(), "mallory")
			_ = s.FetchRoster()
		}()
	}))
	check.Equal(t, epochs, []int{1, 2})
	check.Equal(t, alice.opensHeadOf(bob.Member.State().Self.Slot, old), false)
}

// A failingNetwork is TCP, on which nothing can be sent once it is armed and fails says so.
type failingNetwork struct {
	wire.TCP
	armed atomic.Bool
	fails func() bool
}

type failingConn struct {
	net.Conn
	network *failingNetwork
}

func (n *failingNetwork) Dial(ctx context.Context, address wire.Address) (net.Conn, error) {
	conn, err := n.TCP.Dial(ctx, address)
	return failingConn{conn, n}, err
}

func (c failingConn) Write(data []byte) (int, error) {
	if c.network.armed.Load() && c.network.fails() {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(data)
}

func TestAPendingHeadUnderAnOldKeyIsSupersededAtOnce(t *testing.T) {
	t.Parallel()
	alice := firstPlayer(t)
	bob, mallory := alice.admits("bob"), alice.admits("mallory")
	network := &failingNetwork{}
	bob.restarts(Options{Network: network})
	s := check.Must(bob.Link.Ready(t.Context()))(t)
	network.fails = func() bool { return bob.Member.State().Part.Writing != nil } // just as the SUBMIT is stored
	network.armed.Store(true)
	check.Fails(t, bob.Exchange.PublishHead(s, nil))
	bob.shut()
	alice.removes("mallory")
	bob.restarts(Options{})
	check.OK(t, bob.Exchange.Refresh(t.Context()))
	bob.shut()
	check.Equal(t, alice.opensHeadOf(bob.Member.State().Self.Slot, mallory.Member.State().Keys), false)
}
