package protocol_test

import (
	"errors"
	"testing"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/client/protocol/protocoltest"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/ustor"
)

// An operating is bob on a real server, with an outbox that the test moves.
type operating struct {
	protocol.Operator
	t       *testing.T
	alice   *servertest.Member
	session *protocol.Session

	uploaded, synced, stored blocks.Position
	ahead                    blocks.Spans
	// answered is called once the server has answered, before that is stored.
	answered func()
}

func (o *operating) Uploaded() blocks.Spans                         { return blocks.Between(0, o.uploaded).Plus(o.ahead) }
func (o *operating) Synced() blocks.Position                        { return o.synced }
func (o *operating) Confirm(_ blocks.Spans, stored blocks.Position) { o.stored = stored }

func newOperating(t *testing.T) *operating {
	t.Parallel()
	admin, seed := servertest.Found(t, servertest.Start(t, "", server.Options{}).URL), crypto.NewSecret()
	guest := check.Must(admin.InviteGuest())(t)
	c := check.Must(servertest.Greet(t, guest, admin.Server, admin.Hello(), nil))(t)
	check.OK(t, admin.Known.Append(check.Must(c.Propose(t.Context(), check.Must(admin.Known.Enrol(guest, crypto.NewIdentity(seed), time.Now()))(t)))(t)))
	dir, key := home.Home(t.TempDir()).Dir("team"), crypto.NewSecret()
	check.OK(t, protocol.Place{Seed: seed, Roster: admin.Known.Clone(), Addresses: admin.Server.Addresses}.Create(dir, key))

	o := &operating{t: t, alice: admin, answered: func() {}}
	o.Outbox, o.Busy = o, func() {}
	o.Open = func(ustor.Result) protocol.Reading {
		o.answered()
		return protocol.Reading{Take: func() {}}
	}
	o.connect(protocoltest.Open(t, dir, key))
	return o
}

func (o *operating) connect(m *protocol.Member) {
	o.Member, o.session = m, check.Must((&protocol.Link{Member: m}).Connect(o.t.Context()))(o.t)
	o.t.Cleanup(o.session.Close)
}

// write publishes a batch that changes one path, with blocks up to position 100.
func (o *operating) write(epoch uint32, batch records.Batch, path string) error {
	w := protocol.Write{Outbox: 100, Summary: records.Summary{Paths: []string{path}}}
	w.Head.Ref.Epoch, w.Head.Snapshot.Clock = epoch, records.Clock{o.Member.State().Actor: batch}
	return o.Write(o.session, func(ustor.Timestamp) (protocol.Write, []byte, error) { return w, []byte(path), nil }, nil)
}

// seen returns what alice reads in bob's register.
func (o *operating) seen() string { return o.alice.Reads(&servertest.Member{Slot: bob}) }

func TestAWriteThatACrashCutShortIsFinishedAfterItsBlocks(t *testing.T) {
	o := newOperating(t)
	var crashed *protocol.Member
	o.answered = func() {
		crashed, o.answered = restarted(t, o.Member), func() {}
		o.session.Close()
	}
	check.OK(t, o.write(0, 1, "file"))
	o.connect(crashed)

	full := errors.New("the server is full")
	check.Is(t, o.Resume(o.session, func(protocol.Write) error { return full }), full)
	check.Equal(t, crashed.State().Part.Registered, false)
	var awaited blocks.Position
	check.OK(t, o.Resume(o.session, func(w protocol.Write) error {
		awaited = w.Outbox
		return nil
	}))
	check.Equal(t, awaited, 100)
	s := restarted(t, crashed).State()
	check.OK(t, s.Halted)
	check.Equal(t, s.Part.Published, []protocol.Publication{{Timestamp: 1, Batch: 1, Summary: records.Summary{Paths: []string{"file"}}}})
	check.Equal(t, o.seen(), "file")
}

func TestAReadingIsTakenOnlyOnceItIsDurable(t *testing.T) {
	o := newOperating(t)
	check.OK(t, o.alice.Write("news"))
	check.OK(t, o.DummyRead(o.session))
	var taken string
	o.Open = func(r ustor.Result) protocol.Reading {
		return protocol.Reading{Unmerged: true, Take: func() {
			s := restarted(t, o.Member).State()
			check.Equal(t, []ustor.Timestamp{s.Timestamp, s.Part.Learned}, []ustor.Timestamp{2, 2})
			taken = string(r.Registers[0].Value)
		}}
	}
	check.OK(t, o.Read(o.session, []ustor.Slot{alice}))
	check.Equal(t, taken, "news")
}

func TestStoredIsWhatWasUpBeforeAnOperationAndIsDurableHere(t *testing.T) {
	o := newOperating(t)
	o.answered = func() { o.uploaded += 1000 }
	for _, c := range []struct{ uploaded, synced, stored blocks.Position }{{10, 50, 10}, {80, 50, 50}, {20, 90, 50}} {
		o.uploaded, o.synced = c.uploaded, c.synced
		check.OK(t, o.DummyRead(o.session))
		check.Equal(t, []blocks.Position{o.stored, restarted(t, o.Member).State().Stored}, []blocks.Position{c.stored, c.stored})
	}
	o.uploaded, o.ahead = 0, blocks.Between(70, 200)
	check.OK(t, o.DummyRead(o.session))
	check.Equal(t, restarted(t, o.Member).State().StoredSpans(), blocks.Between(0, 50).Plus(blocks.Between(70, 90)))
	o.Member.NoteCache(0, 60)
	check.Equal(t, o.Member.State().StoredSpans(), blocks.Between(0, 50))
}

func TestNoHeadGoesOutUnderAKeyThatIsKnownToBeOld(t *testing.T) {
	o := newOperating(t)
	check.OK(t, o.write(0, 1, "before"))
	check.OK(t, o.alice.Remove(o.alice.Invite(o.alice.Server), ustor.Mark{}))
	check.OK(t, o.session.FetchRoster())
	check.Is(t, o.write(0, 2, "exposed"), protocol.ErrOldKey)
	check.Equal(t, o.seen(), "before")
	check.Equal(t, o.Member.State().UnderOldKey(), true)

	check.OK(t, o.write(1, 2, "after"))
	check.Equal(t, o.seen(), "after")
	check.Equal(t, o.Member.State().UnderOldKey(), false)
}

func TestEachChangeIsAnnouncedStableOnce(t *testing.T) {
	o := newOperating(t)
	log := &events.Reader{Dir: o.Member.Events.Dir}
	announce := func() []events.Event {
		check.OK(t, o.Read(o.session, []ustor.Slot{alice}))
		o.Member.AnnounceStability()
		restarted(t, o.Member).AnnounceStability()
		return check.Must(log.Next())(t)
	}
	check.OK(t, o.write(0, 1, "first"))
	check.Equal(t, announce(), nil)

	o.seen()
	check.OK(t, o.Read(o.session, []ustor.Slot{alice}))
	for batch := range records.Batch(12) { // more than the ledger lists apart
		check.OK(t, o.write(0, 2+batch, "later"))
	}
	news := announce()
	check.Equal(t, len(news), 1)
	check.Contains(t, news[0].Message, `(operation 1): "first"`)
	s := o.Member.State()
	check.Equal(t, s.Unconfirmed(s.LastPublication().Timestamp), []ustor.Slot{alice})
	check.Equal(t, len(s.Part.Published), 8)

	o.seen()
	news = announce()
	check.Equal(t, len(news), 1)
	check.Contains(t, news[0].Message, `(operation 15): "later"`)
}
