package protocol_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/generation"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/memnet"
	"github.com/faustfs/faustfs/internal/wire"
)

// background runs work until the test ends.
func background(t *testing.T, work func(context.Context)) {
	var running sync.WaitGroup
	running.Go(func() { work(t.Context()) })
	t.Cleanup(running.Wait)
}

// greeter plays a server that welcomes everyone, and does nothing else.
func greeter(t *testing.T, network *memnet.Network, name string, key *crypto.Identity, welcome wire.Welcome) wire.Address {
	listener := check.Must(network.Host(name, memnet.Link{}).Listen(t.Context(), name+":1"))(t)
	credentials := check.Must(wire.NewCredentials(key))(t)
	background(t, func(ctx context.Context) {
		wire.Serve(ctx, listener, credentials, func(crypto.PublicKey) error { return nil }, func(c *wire.Conn) {
			for f, err := c.Read(wire.MaxPayload); err == nil; f, err = c.Read(wire.MaxPayload) {
				if f.Type == wire.TypeHello {
					_ = c.Respond(f.ID, wire.WelcomeFormat.Encode(welcome), nil)
				} else {
					_ = c.Respond(f.ID, nil, errors.New("the store has failed"))
				}
			}
		})
	})
	return wire.Address(name + ":1")
}

func runLink(t *testing.T, m *protocol.Member) *protocol.Link {
	link := &protocol.Link{Member: m}
	background(t, func(ctx context.Context) {
		link.Run(ctx, func(*protocol.Session, *sync.WaitGroup) error { return nil })
	})
	return link
}

// linkTo keeps a member connected to the given addresses of a network.
func linkTo(t *testing.T, m *protocol.Member, network *memnet.Network, addresses ...wire.Address) *protocol.Link {
	c := m.Config
	c.Network, c.Detour = network.Host("device", memnet.Link{}), addresses
	return runLink(t, check.Must(protocol.Open(c))(t))
}

func TestAServerThatOnlyGreetsDoesNotHideItsStandby(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		team, network := protocoltest.NewTeam(t, "alice"), &memnet.Network{}
		failing := greeter(t, network, "failing", team.Server(), wire.Welcome{}) // so that the roster is asked for
		standby := greeter(t, network, "standby", team.Server(), wire.Welcome{Roster: team.Roster.Head()})
		link := linkTo(t, team.Member(0), network, failing, standby)
		time.Sleep(time.Second)
		check.Equal(t, check.Must(link.Current())(t).Address, standby)
	})
}

func TestASessionEndsWhenABarComesOrGoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		team, network := protocoltest.NewTeam(t, "alice", "bob", "carol"), &memnet.Network{}
		m, elsewhere := team.Member(bob), team.Renew(alice, generation.Note{})
		elsewhere.Remove(alice, carol)
		welcome := wire.Welcome{Roster: team.Roster.Head()}
		link := linkTo(t, m, network, greeter(t, network, "server", team.Server(), welcome))
		full := check.Must(link.Ready(t.Context()))(t)

		check.OK(t, link.Member.Learn(elsewhere.Roster))
		check.Equal(t, full.Over(), true)
		_, err := link.Ready(t.Context())
		check.Is(t, err, protocol.ErrWithheld)
		bare := check.Must(link.Await(t.Context(), 0))(t)
		check.Equal(t, []bool{full.Bare(), bare.Bare()}, []bool{false, true})
		check.Equal(t, protocoltest.Logged(t, m), nil) // the server was never away

		team.Remove(alice, carol)
		check.OK(t, show(link.Member, team))
		check.Equal(t, bare.Over(), true)
	})
}
