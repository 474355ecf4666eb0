package memnet

import (
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// connected runs a test on a client's host, and the two ends of a connection from it.
func connected(t *testing.T, link Link, test func(t *testing.T, client *Host, near, far net.Conn)) {
	synctest.Test(t, func(t *testing.T) {
		var n Network
		client, l := n.Host("client", link), check.Must(n.Host("server", Link{}).Listen(t.Context(), "server:1"))(t)
		client.Route("alias:1", "server:1")
		near := check.Must(client.Dial(t.Context(), "alias:1"))(t)
		test(t, client, near, check.Must(l.Accept())(t))
	})
}

func TestBytesTakeTheirTimeAndComeBeforeTheEnd(t *testing.T) {
	connected(t, Link{Delay: time.Second, Rate: 1000}, func(t *testing.T, client *Host, near, far net.Conn) {
		start := time.Now()
		check.Must(near.Write(make([]byte, 100_000)))(t)
		check.OK(t, near.Close())
		check.Equal(t, len(check.Must(io.ReadAll(far))(t)), 100_000)
		check.Equal(t, time.Since(start), 101*time.Second)
		check.Equal(t, client.Drained().Sub(start), 101*time.Second)
	})
}

func TestARefusingLinkResetsBothEnds(t *testing.T) {
	connected(t, Link{}, func(t *testing.T, client *Host, near, far net.Conn) {
		check.Must(near.Write([]byte("lost")))(t)
		client.SetLink(Link{State: Refusing})
		for _, end := range []net.Conn{near, far} {
			_, err := end.Read(make([]byte, 4))
			check.Is(t, err, syscall.ECONNRESET)
		}
		_, err := client.Dial(t.Context(), "server:1")
		check.Is(t, err, syscall.ECONNREFUSED)
	})
}

func TestAConnectionThatHasLostBytesStaysSilent(t *testing.T) {
	connected(t, Link{}, func(t *testing.T, client *Host, near, far net.Conn) {
		for _, state := range []State{Silent, Up} {
			client.SetLink(Link{State: state})
			check.Must(near.Write([]byte("lost")))(t)
		}
		check.OK(t, far.SetReadDeadline(time.Now().Add(time.Hour)))
		_, err := far.Read(make([]byte, 4))
		check.Is(t, err, os.ErrDeadlineExceeded)
	})
}
