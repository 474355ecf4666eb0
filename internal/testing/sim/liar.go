package sim

import (
	"slices"
	"sync"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/ustor"
)

// A liar is a server that keeps any number of branches, and all that it was ever
// sent. It signs the version that each of its replies leads to, so that only the
// members' checks stand in its way.
type liar struct {
	*world
	first *branch
	homes map[*device]*branch
	// Each run has a few kinds of lie, so that the quiet ones get time to work.
	repertoire []lie
	rate       float64

	past    []branch
	submits []submit
	latest  map[*device]ustor.Timestamp
	answers [][]byte
	hinted  [][]byte
}

func newLiar(w *world, r *roster.Roster) *liar {
	l := &liar{world: w, first: &branch{roster: r}, homes: map[*device]*branch{}, latest: map[*device]ustor.Timestamp{}}
	l.past = []branch{*l.first}
	if w.Mode == Lying {
		l.rate = pick(w, []float64{0.03, 0.1, 0.3})
		l.repertoire = slices.Clone(pick(w, plots))
		for range w.rand.IntN(3) {
			l.repertoire = append(l.repertoire, pick(w, lies))
		}
		if w.Padding {
			l.repertoire = append(l.repertoire, pad)
		}
		w.churn = w.churn || slices.Contains(l.repertoire, forkRoster)
	}
	return l
}

// foreign returns a server with all the traffic of the other volume.
func foreign() *liar {
	otherVolume.once.Do(func() {
		w := newWorld(Config{Mode: Twin}, volumes().foreign)
		w.hints = true
		w.play()
		otherVolume.server = w.server.(*liar)
	})
	return otherVolume.server
}

var otherVolume struct {
	once   sync.Once
	server *liar
}

// tells decides whether to tell a lie of one kind now.
func (l *liar) tells(kind lie) bool {
	rate := l.rate
	if slices.Contains(seldomPossible, kind) {
		rate = 0.6
	}
	if !slices.Contains(l.repertoire, kind) || !l.chance(rate) {
		return false
	}
	l.counts["lies"]++
	l.counts["lie: "+string(kind)]++
	return true
}

func (w *world) lied() bool { return w.counts["lies"] > 0 }

func (l *liar) home(d *device) *branch {
	if b := l.homes[d]; b != nil {
		return b
	}
	return l.first
}

func (l *liar) greet(from *device, claim faust.Claim) *crypto.Signature {
	b := l.home(from)
	behind := b.memories[from.slot].Timestamp < claim.Receipt.Version.Timestamp(from.slot)
	if (behind || !b.roster.Has(claim.Roster.Head)) && l.chance(0.5) {
		return new(claim.Disown(b.roster.Scope(), team().server))
	}
	return nil
}

func (l *liar) submit(from *device, message []byte) {
	s := decode[submit](message)
	if s.Op.Timestamp < l.latest[from] {
		return
	}
	if s.Op.Timestamp > l.latest[from] {
		l.latest[from], l.submits = s.Op.Timestamp, append(l.submits, s)
	}
	l.rearrange(from)
	b := l.home(from)
	if b.answers[from.slot].Receipt.Request != crypto.Sum(message) {
		if _, removed := b.roster.Removed(b.roster.Head(), from.slot); removed && !l.tells(serveRemoved) {
			return
		}
		r := b.submit(s)
		l.distort(&r, s.Op)
		b.answers[from.slot] = newAnswer(b.roster.Scope(), message, s.Op, r)
		l.past = append(l.past, *b)
	}
	body := codec.Marshal(b.answers[from.slot])
	l.answers = append(l.answers, body)
	l.post(packet{kind: kindAnswer, device: from, body: l.substitute(body, func(l *liar) [][]byte { return l.answers })})
}

func (l *liar) commit(from *device, message []byte) {
	c, b := decode[commit](message), l.home(from)
	given := b.answers[from.slot].Receipt
	if !slices.Equal(c.Committed.Version, given.Version) || l.tells(omitCommit) {
		return
	}
	b.commit(from.slot, c)
	body := codec.Marshal(hint{Member: from.slot, Roster: c.Committed.Roster, Commit: c.Committed.Signature, Receipt: given})
	l.hinted = append(l.hinted, body)
	l.hint(from, l.substitute(body, func(l *liar) [][]byte { return l.hinted }), func(to *device) bool {
		if l.home(to) != b {
			return l.tells(joinByHint)
		}
		return !l.tells(withholdHint)
	})
}

func (l *liar) entries(from *device, skip uint32) []roster.Entry {
	entries := l.home(from).roster.Entries(skip)
	switch {
	case len(entries) > 1 && l.tells(withholdEntries):
		return entries[:l.rand.IntN(len(entries))]
	case l.tells(mixVolumes):
		return volumes().foreign[maxMembers].Entries(skip)
	}
	return entries
}

// endorse takes an entry that does not follow its roster by forking that roster.
func (l *liar) endorse(from *device, e roster.Entry) (roster.Entry, error) {
	b := l.home(from)
	r, host := b.roster.Clone(), roster.Host{Identity: team().server, Mark: b.mark}
	endorsed, err := r.Endorse(e, host)
	if err != nil {
		r = from.roster.Clone()
		host.Mark = func(j ustor.Slot) ustor.Mark { return from.marks[j] }
		if endorsed, err = r.Endorse(e, host); err != nil || !l.tells(forkRoster) {
			return roster.Entry{}, errRefused
		}
		b = l.fork(from, *b)
	}
	b.roster = r
	return endorsed, nil
}

func (l *liar) admit(newcomer, inviter *device) {
	l.homes[newcomer] = l.home(inviter)
	if l.tells(startInPast) {
		old := pick(l.world, l.past)
		old.roster = newcomer.roster.Clone()
		l.homes[newcomer] = &old
	}
}
