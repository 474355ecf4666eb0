package server_test

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
)

func TestStrangersAreNotAdmitted(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "", server.Options{})
	alice, other := servertest.Found(t, s.URL), servertest.Found(t, s.URL)
	mixed := other.Hello()
	mixed.Scope = alice.Known.Scope()
	for refusal, hello := range map[string]wire.Hello{
		"never signed": {Scope: alice.Known.Scope()},
		"that volume":  mixed,
		"not a member": alice.Hello(),
		"the token":    {Token: &wire.Token{1}},
	} {
		_, err := servertest.Greet(t, other.Identity, s.URL.Endpoint(), hello, nil)
		wantKind(t, err, fault.Refused, refusal)
	}
}

// Each request is well formed, and works for a member.
func TestOnlyMembersUseAVolume(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "", server.Options{})
	alice, block := servertest.Found(t, s.URL), storetest.Blocks(1, 100)[0]
	check.OK(t, alice.Put(block))
	check.OK(t, alice.Write("first"))
	check.OK(t, alice.Faust.Write([]byte("second")))
	generation, upload := alice.Known.Scope().Generation, wire.Upload{Blocks: []blocks.Block{block}}.Encode()
	guest := check.Must(servertest.Greet(t, check.Must(alice.InviteGuest())(t), s.URL.Endpoint(), alice.Hello(), nil))(t)
	founder := check.Must(servertest.Greet(t, servertest.NewIdentity(), s.URL.Endpoint(), wire.Hello{Token: &s.URL.Token, Scope: alice.Known.Scope()}, nil))(t)

	for _, request := range []struct {
		wire.Type
		parts [][]byte
	}{
		{wire.TypeCommit, [][]byte{alice.Faust.Commit()}},
		{wire.TypeSubmit, [][]byte{alice.Faust.Pending()}},
		{wire.TypePublish, append([][]byte{codec.AppendBytes(nil, alice.Faust.Pending())}, upload...)},
		{wire.TypePut, upload},
		{wire.TypeGet, [][]byte{block.Name[:]}},
		{wire.TypeList, [][]byte{block.Name[:]}},
		{wire.TypeDelete, [][]byte{block.Name[:]}},
		{wire.TypeCompact, nil},
		{wire.TypeUsage, nil},
	} {
		for _, outsider := range []*wire.Client{guest, founder} {
			_, err := outsider.Call(t.Context(), request.Type, request.parts...)
			wantKind(t, err, fault.Refused)
		}
		check.Must(alice.Call(t.Context(), request.Type, request.parts...))(t)
	}
	_, err := founder.Roster(t.Context(), 0)
	wantKind(t, err, fault.Refused)
	_, err = alice.Found(t.Context(), nil, check.Must(roster.Found(alice.Identity, s.URL.Key, "more", "alice", roster.NewestFormat, time.Now()))(t))
	wantKind(t, err, fault.Refused)

	for _, c := range []*wire.Client{alice.Client, guest, founder} {
		for _, operators := range []wire.Type{wire.TypeHealth, wire.TypeGenerations, wire.TypeDescribe, wire.TypeDrop, wire.TypeState} {
			_, err := c.Call(t.Context(), operators, generation[:])
			check.Fails(t, err)
		}
	}
	check.OK(t, alice.Connect())
}

func TestVolumesShareNothing(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "", server.Options{})
	alice, other, block := servertest.Found(t, s.URL), servertest.Found(t, s.URL), storetest.Blocks(1, 100)[0]
	check.OK(t, alice.Put(block))
	_, err := other.Get(t.Context(), block.Name)
	wantKind(t, err, fault.Damaged, "missing")
	check.OK(t, other.Delete(t.Context(), []blocks.Name{block.Name}))
	check.Equal(t, check.Must(alice.Get(t.Context(), block.Name))(t), block.Data)

	check.OK(t, alice.Faust.Write([]byte("mine")))
	_, err = other.Call(t.Context(), wire.TypeSubmit, alice.Faust.Pending())
	check.Fails(t, err, "signature")
}

func TestReplacedTokenCountsAtOnce(t *testing.T) {
	t.Parallel()
	s, id := servertest.Start(t, "", server.Options{}), servertest.NewIdentity()
	alice := servertest.Found(t, s.URL)
	open := check.Must(servertest.Greet(t, id, s.URL.Endpoint(), wire.Hello{Token: &s.URL.Token}, nil))(t)
	check.OK(t, s.Dir.ReplaceToken())

	_, err := open.Found(t.Context(), nil, check.Must(roster.Found(id, s.URL.Key, "late", "bob", roster.NewestFormat, time.Now()))(t))
	wantKind(t, err, fault.Refused, "token")
	servertest.Found(t, check.Must(s.Dir.URL(""))(t))
	check.OK(t, alice.Invite(s.URL.Endpoint()).Write("members need no token"))
}

// afar makes its loopback connections look as if they came from another machine.
type afar struct{ net.Listener }

type farConn struct{ net.Conn }

func (l afar) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return farConn{conn}, err
}

func (farConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)} }

func TestServerKeyAdministersOnlyFromItsMachine(t *testing.T) {
	t.Parallel()
	s, listener := servertest.Start(t, "", server.Options{}), check.Must(wire.Listen(t.Context(), "127.0.0.1:0"))(t)
	var serving sync.WaitGroup
	serving.Go(func() { s.Serve(t.Context(), afar{listener}) })
	t.Cleanup(serving.Wait)
	id, at := check.Must(s.Dir.Identity())(t), s.URL.Endpoint()
	check.OK(t, check.Must(servertest.Greet(t, id, at, wire.Hello{}, nil))(t).Health(t.Context()))
	at.Addresses[0] = wire.Address(listener.Addr().String())
	_, err := servertest.Greet(t, id, at, wire.Hello{}, nil)
	wantKind(t, err, fault.Refused, "its own machine")
}

func TestRefusedCleaning(t *testing.T) {
	t.Parallel()
	alice, block := servertest.Found(t, servertest.Start(t, "", server.Options{RefuseCleaning: true}).URL), storetest.Blocks(1, 100)[0]
	check.OK(t, alice.Put(block))
	wantKind(t, alice.Delete(t.Context(), []blocks.Name{block.Name}), fault.Refused, "--refuse-gc")
	check.Must(alice.Get(t.Context(), block.Name))(t)
}

// Whatever a member sends, the server answers and goes on.
func FuzzRequest(f *testing.F) {
	alice := servertest.Found(f, servertest.Start(quiet{f}, "", server.Options{}).URL)
	check.OK(f, alice.Write("seed"))
	for request := wire.TypeHello; request <= wire.TypeUsage; request++ {
		for _, payload := range [][]byte{nil, make([]byte, 32), {0x9f}, alice.Faust.Commit(), codec.Marshal(alice.Known.Entries(0)[0])} {
			f.Add(byte(request), payload)
		}
	}
	f.Fuzz(func(t *testing.T, request byte, payload []byte) {
		if _, err := alice.Call(t.Context(), wire.Type(max(request, 1)), payload); fault.Is(err, fault.Offline) {
			t.Fatal(err)
		}
		check.Must(alice.Roster(t.Context(), 0))(t)
	})
}

// quiet keeps a server from logging to a fuzz test, which forbids that.
type quiet struct{ testing.TB }

func (quiet) Output() io.Writer { return io.Discard }
