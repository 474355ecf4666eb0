package membership

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/client/history"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// A silent exchange runs no operation, and notes those that it is asked for.
type silent struct {
	link  *protocol.Link
	asked []string
}

func (x *silent) Online(ctx context.Context, work func(*protocol.Session) error) error {
	s, err := x.link.Ready(ctx)
	if err != nil {
		return err
	}
	if err = work(s); err != nil && s.Over() {
		return x.Online(ctx, work)
	}
	return err
}

func (*silent) Detached(_ context.Context, work func() error) error { return work() }

func (x *silent) Read(_ *protocol.Session, slots []ustor.Slot) error {
	x.asked = append(x.asked, fmt.Sprintf("read %v with %d keys", slots, len(x.link.Member.State().Keys)))
	return nil
}

func (x *silent) PublishHead(*protocol.Session, func(*history.Head)) error {
	x.asked = append(x.asked, fmt.Sprintf("publish with %d keys", len(x.link.Member.State().Keys)))
	return nil
}

func newcomer(t *testing.T) Newcomer { return Newcomer{Home: home.Home(t.TempDir())} }

func connected(t *testing.T, dir home.Dir) Admin {
	link := &protocol.Link{Member: protocoltest.Open(t, dir, check.Must(dir.Home().Unlock(nil))(t))}
	var running sync.WaitGroup
	running.Go(func() { link.Run(t.Context(), func(*protocol.Session, *sync.WaitGroup) error { return nil }) })
	t.Cleanup(running.Wait)
	return Admin{Link: link, Exchange: &silent{link: link}, Mark: func(ustor.Slot) ustor.Mark { return ustor.Mark{} }, MergeAll: func(context.Context) error { return nil }}
}

func founder(t *testing.T) Admin {
	return connected(t, check.Must(newcomer(t).Create(t.Context(), "team", "alice", servertest.Start(t, "", server.Options{}).URL))(t))
}

func invitation(t *testing.T, a Admin, terms Terms) []byte {
	return []byte(check.Must(a.Invite(t.Context(), terms))(t))
}

func join(t *testing.T, n Newcomer, text []byte, as string) error {
	_, err := n.Join(t.Context(), text, as)
	return err
}

func standings(t *testing.T, a Admin) (all []string) {
	check.OK(t, check.Must(a.Link.Ready(t.Context()))(t).FetchRoster())
	for _, m := range List(a.Link.Member.State().People) {
		all = append(all, m.Name+" "+string(m.State))
	}
	return all
}

func TestAnInvitationWorksOnceAndBadInputDoesNotSpendIt(t *testing.T) {
	t.Parallel()
	alice, bobs := founder(t), newcomer(t)
	text := invitation(t, alice, Terms{Name: "bob"})
	check.Must(bobs.Create(t.Context(), "team", "bob", servertest.Start(t, "", server.Options{}).URL))(t)
	check.Fails(t, join(t, bobs, text[:len(text)/2], ""))
	check.Fails(t, join(t, bobs, text, ""), "another name with --as")
	check.Fails(t, join(t, bobs, text, "../work"))
	check.Equal(t, standings(t, alice), []string{"alice member", "bob invited"})

	check.OK(t, join(t, bobs, text, "work"))
	known, _ := errors.AsType[Known](join(t, bobs, text, ""))
	check.Equal(t, known.Dir, bobs.Home.Dir("work"))
	check.Fails(t, join(t, newcomer(t), text, ""))
	check.Equal(t, standings(t, alice), []string{"alice member", "bob member"})
}

func TestAnInvitationForAnIDWorksOnlyThere(t *testing.T) {
	t.Parallel()
	bobs := newcomer(t)
	id := check.Must(home.ParseID([]byte(check.Must(bobs.Home.ID(nil))(t))))(t)
	text := invitation(t, founder(t), Terms{Name: "bob", ID: &id})
	check.Fails(t, join(t, newcomer(t), text, ""), "for another device")
	check.OK(t, join(t, bobs, text, ""))
}

func TestAnEnrolmentThatWasCutShortGoesOnWithTheSameKey(t *testing.T) {
	t.Parallel()
	alice, dir, deviceKey := founder(t), home.Dir(t.TempDir()), crypto.NewSecret()
	in := check.Must(ParseInvitation(invitation(t, alice, Terms{Name: "bob"})))(t)
	enrol := func() protocol.Place {
		return check.Must(check.Must(in.Enrolment(deviceKey, nil))(t).Run(t.Context(), dir, func(*roster.Roster, roster.Keys) error { return nil }))(t)
	}
	check.Equal(t, enrol().Seed, enrol().Seed)
	check.Equal(t, standings(t, alice), []string{"alice member", "bob member"})
}

func TestARemovalReadsTheMemberFirstAndPublishesUnderTheNewKey(t *testing.T) {
	t.Parallel()
	alice := founder(t)
	check.OK(t, join(t, newcomer(t), invitation(t, alice, Terms{Name: "mallory"}), ""))
	text := invitation(t, alice, Terms{Name: "carol"})
	_, err := alice.Remove(t.Context(), "nobody")
	check.Fails(t, err, `no member and no open invitation called "nobody"`)

	check.Equal(t, check.Must(alice.Remove(t.Context(), "mallory"))(t), nil)
	check.Equal(t, alice.Exchange.(*silent).asked, []string{"read [1] with 1 keys", "publish with 2 keys"})
	check.Equal(t, check.Must(alice.Remove(t.Context(), "carol"))(t), []string{"carol"})
	check.Fails(t, join(t, newcomer(t), text, ""))
	check.Equal(t, standings(t, alice), []string{"alice member", "mallory removed"})
}

func TestAChangeThatAnotherOvertakesIsProposedAgain(t *testing.T) {
	t.Parallel()
	alice := founder(t)
	bob := connected(t, check.Must(newcomer(t).Join(t.Context(), invitation(t, alice, Terms{Name: "bob", Admin: true}), ""))(t))
	overtake, guest := sync.OnceFunc(func() { invitation(t, bob, Terms{Name: "carol"}) }), servertest.NewIdentity()
	check.Must(alice.Change(t.Context(), func(_ *protocol.Session, s *protocol.State) (roster.Entry, error) {
		overtake()
		return s.Roster.Invite(s.Identity, s.Keys, roster.Guest{Name: "dave", Key: guest.Public(), Recipient: guest.Recipient()}, ustor.Receipt{}, time.Now())
	}))(t)
	check.Equal(t, standings(t, bob), []string{"alice member", "bob member", "carol invited", "dave invited"})
}

func TestAChangeWhoseAnswerWasLostIsNotMadeAgain(t *testing.T) {
	t.Parallel()
	alice, proposals := founder(t), 0
	check.OK(t, join(t, newcomer(t), invitation(t, alice, Terms{Name: "mallory"}), ""))
	got, err := alice.Change(t.Context(), func(s *protocol.Session, state *protocol.State) (roster.Entry, error) {
		proposals++
		e, err := state.Roster.Remove(state.Identity, state.Keys, state.Members[1].Position, ustor.Mark{}, time.Now())
		if err == nil { // the server takes it, and Change hears nothing of that
			_, err = s.Propose(s.Ctx, e)
			s.Close()
		}
		return e, err
	})
	check.OK(t, err)
	check.Equal(t, proposals, 1)
	check.Equal(t, got, alice.Link.Member.State().Claim.Roster)
	check.Equal(t, standings(t, alice), []string{"alice member", "mallory removed"})
}
