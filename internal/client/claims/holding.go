package claims

import (
	"errors"
	"slices"
	"time"

	"github.com/faustfs/faustfs/ustor"
)

const (
	// idleTime is how long a claim that nobody asks for outlasts its last use.
	idleTime = 30 * time.Second
	// settleTime is how soon what was written under a claim is published if nobody asks.
	settleTime = time.Second
	// courtesy is how long programs here let other members go first, while others here still
	// use the key. It ends, as those may be waiting for them. It then doubles, or else
	// programs here could pass the key among themselves for ever.
	courtesy = 2 * time.Second
	// tryTime is how long a try waits for a member that does not answer.
	tryTime = 5 * time.Second
)

// Why a program does not get a key.
var (
	ErrBusy     = errors.New("another member holds the lock")
	ErrDeadlock = errors.New("another member that shares the lock is waiting to have it alone")
	ErrLost     = errors.New("the lock was lost, as the server was out of reach for too long")
	ErrTooMany  = errors.New("too many files are locked at once")
)

// A Want is a program's request for a key.
type Want struct {
	Key  Key
	Mode Mode
	// Try gives up if another member uses the key.
	Try bool
	// Holder says that the program has a lock on the key already.
	Holder bool
	// Brief gives the claim up as soon as it has been used.
	Brief bool
}

// A Ticket follows a Want until Table.Leave.
type Ticket struct {
	Want
	// Done says that it has been admitted, or else why not with Err.
	Done bool
	Err  error
	// Grant counts how often the key has come to this device.
	Grant uint64
	since time.Duration
}

// An entry is a claim of this member.
type entry struct {
	Claim
	made    time.Duration // or when it last yielded
	order   ustor.Version // of the write that first had it, once that has completed
	yielded ustor.Version // of that in Yielded
	read    bool          // all boards have been read since
	reading bool
}

// A holding is all that this device has, and wants, of one key.
type holding struct {
	key          Key
	held, asking *entry
	// allows is what programs may still use of held. That follows once their changes are published.
	allows  Mode
	brief   bool
	grant   uint64
	tickets []*Ticket
	ranges  []Range
	used    time.Duration // when last
	// overruns counts how often courtesy has run out under held.
	overruns int
	// inherited says that held follows an exclusive claim that has expired.
	inherited bool
	// unpublished is since when changes may have been made under held. publishing says that
	// those so far are on their way.
	unpublished *time.Duration
	publishing  bool
	lapsed      bool // held is part of a Lapse
	lost        bool // until its programs let go
}

// use returns how the programs here use the key.
func (h *holding) use() (use Mode) {
	for _, r := range h.ranges {
		use = max(use, r.Mode)
	}
	for _, t := range h.tickets {
		if t.Done && t.Err == nil {
			use = max(use, t.Mode)
		}
	}
	return use
}

func (h *holding) waiting() []*Ticket {
	return slices.DeleteFunc(slices.Clone(h.tickets), func(t *Ticket) bool { return t.Done })
}

func (h *holding) fail(why error, which func(*Ticket) bool) {
	for _, t := range h.waiting() {
		if which(t) {
			t.Done, t.Err = true, why
		}
	}
}

func (h *holding) admit(now Instant, which func(*Ticket) bool) {
	for _, t := range h.waiting() {
		if t.Mode > h.allows || !which(t) {
			continue
		}
		if t.Done, t.Grant = true, h.grant; t.Mode == Exclusive {
			if h.publishing = false; h.unpublished == nil {
				h.unpublished = &now.Boot
			}
		}
	}
}

// A turn is one look at the holdings.
type turn struct {
	*Table
	now Instant
}

func (t turn) advance(h *holding) {
	if h.lost = h.lost && h.use() > None; h.lost {
		h.fail(ErrLost, func(*Ticket) bool { return true })
	}
	t.serve(h)
	t.give(h)
	t.ask(h)
	if h.asking != nil && h.asking.read {
		t.queue(h)
	}
	h.fail(ErrBusy, func(k *Ticket) bool { return k.Try && t.now.Boot-k.since > tryTime })
	t.ask(h)
}

// serve admits programs under the claim that is held, unless other members come first.
func (t turn) serve(h *holding) {
	if h.held == nil {
		return
	}
	rivals := t.others.against(h.key, h.allows)
	// A claim that had expired is back, and so its late changes have yet to be set aside.
	revived := slices.ContainsFunc(rivals, func(f foreign) bool { return f.before(h.held) })
	overrun := !revived && slices.ContainsFunc(h.waiting(), func(k *Ticket) bool {
		return k.Mode <= h.allows && t.now.Boot-k.since > courtesy<<h.overruns
	})
	if len(rivals) == 0 {
		h.overruns = 0
	} else if overrun {
		h.overruns++
	}
	h.admit(t.now, func(k *Ticket) bool { return len(rivals) == 0 || k.Holder || overrun })
}

// give weakens the claim that is held as far as others ask and programs allow.
func (t turn) give(h *holding) {
	if h.held == nil {
		return
	}
	use := h.use()
	if use > None {
		h.used = t.now.Boot
	}
	outgrown := slices.ContainsFunc(h.waiting(), func(k *Ticket) bool { return k.Mode > h.allows })
	spent := h.brief || outgrown || t.now.Boot-h.used > idleTime || len(t.holdings) > MaxKeys/2
	if len(t.others.against(h.key, h.allows)) > 0 || use == None && spent {
		h.allows = min(h.allows, use)
	}
	if h.allows < h.held.Mode && h.unpublished == nil {
		if h.held.Mode, t.changed = h.allows, true; h.allows == None {
			h.held, h.lapsed, h.inherited = nil, false, false
		}
	}
}

// ask keeps a claim in the queue for as long as programs wait.
func (t turn) ask(h *holding) {
	var want Claim
	for _, k := range h.waiting() {
		want.Mode, want.Try = max(want.Mode, k.Mode), want.Try || k.Try
		want.Upgrade = want.Upgrade || k.Holder && h.allows == Shared
	}
	switch a := h.asking; {
	case want.Mode == None:
		h.asking, t.changed = nil, t.changed || a != nil
	case a == nil || a.Mode < want.Mode || a.Upgrade != want.Upgrade:
		want.Number, want.Key = t.nextNumber(), h.key
		h.asking, t.changed = &entry{Claim: want, made: t.now.Boot}, true
	case a.Try != want.Try:
		a.Try, t.changed = want.Try, true
	}
}

// queue judges a claim that has been written, and checked against all others.
func (t turn) queue(h *holding) {
	a, ahead, overtaken := h.asking, false, false
	for _, f := range t.others.against(h.key, a.Mode) {
		if !f.before(a) {
			// One that was seen before this claim was made lies about its place.
			overtaken = overtaken || f.Upgrade && !a.Upgrade && f.seen >= a.made
			continue
		}
		ahead = true
		if _, refused := t.others.answer(f.slot, Request{Slot: t.self, Number: a.Number}); refused {
			h.fail(ErrBusy, func(k *Ticket) bool { return k.Try })
		}
		if f.Upgrade && a.Upgrade && f.exclusive() {
			h.fail(ErrBusy, func(k *Ticket) bool { return k.Holder && k.Try })
			h.fail(ErrDeadlock, func(k *Ticket) bool { return k.Holder })
		}
	}
	switch {
	case ahead && overtaken: // the upgrade waits for this claim, which waits for its program
		a.yielded, a.read, a.reading, a.made, t.changed = nil, false, false, t.now.Boot, true
	case !ahead && t.lapse == nil && (h.held == nil || h.allows == h.held.Mode && h.allows <= a.Mode):
		t.grants++
		h.held, h.asking, h.allows, h.grant, h.used = a, nil, a.Mode, t.grants, t.now.Boot
		h.overruns, h.inherited = 0, t.others.abandoned(h.key)
		a.Try = false // which the next board may as well say
		h.admit(t.now, func(*Ticket) bool { return true })
	}
}
