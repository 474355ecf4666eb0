package device

import (
	"encoding/hex"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/peers"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/wait"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

const (
	// A member lags once it has left a write unconfirmed for this many times ProbeAfter.
	lagFactor = 10
	// Or once it has been silent for this long, with no write waiting.
	longSilence = 24 * time.Hour
	// A member whose probe lacks a removal gets this long to show that it has caught up,
	// as it does in the second round of an exchange.
	catchUpTime = 2 * time.Second
)

// probing is what a mount knows of the other members' silences.
type probing struct {
	addresses []wire.Address // on which this device listens

	mu    sync.Mutex
	peers map[ustor.Slot]*peer
}

type peer struct {
	stable ustor.Timestamp
	heard  time.Time // when stable last moved, or a probe came
	tried  time.Time
	busy   bool
	warned bool // it has been offered this device's evidence
	// unaware is when a probe of its first lacked a removal, until that has been looked into.
	unaware time.Time
	// reported is where the epoch starts that the log says it lacks.
	reported uint32
}

// of returns what is known of a member. The caller holds p.mu.
func (p *probing) of(j ustor.Slot) *peer {
	if p.peers == nil {
		p.peers = map[ustor.Slot]*peer{}
	}
	if p.peers[j] == nil {
		p.peers[j] = &peer{heard: time.Now()}
	}
	return p.peers[j]
}

func (p *probing) heardFrom(j ustor.Slot, unaware bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	member := p.of(j)
	if member.heard = time.Now(); unaware && member.unaware.IsZero() {
		member.unaware = member.heard
	}
}

func (p *probing) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.peers = nil
}

// peers returns the addresses for this member's next head. The caller holds d.mu.
func (d *Device) peers() []wire.Address {
	if d.options.Resident {
		return d.probing.addresses
	}
	return d.ledger.Own.Peers
}

func (d *Device) startProbing() error {
	if dir := d.options.Mailbox; dir != "" {
		if info, err := os.Stat(dir); err == nil && !info.IsDir() {
			return fmt.Errorf("the mailbox %s is not a directory; name one that the members share by other means", dir)
		}
	}
	if d.options.PeerListen != "" {
		listener, err := d.options.Network.Listen(d.ctx, d.options.PeerListen)
		if err != nil {
			return err
		}
		d.probing.addresses = peers.Addresses(listener.Addr())
		d.workers.Go(func() { peers.Serve(d.ctx, listener, prober{device: d}) })
	}
	tick := min(max(d.options.ProbeAfter/2, 50*time.Millisecond), time.Second)
	d.workers.Go(func() { wait.Every(d.ctx, tick, d.probeTheSilent) })
	if d.options.Mailbox != "" {
		go d.keepMailbox(tick) // Close must not wait for a network drive that hangs
	}
	return nil
}

// probeTheSilent probes each member from whom there has been no news. After fail
// it tells all of them at once.
func (d *Device) probeTheSilent() {
	d.mu.Lock()
	defer d.mu.Unlock()
	halt := d.halted()
	if fault.Is(halt, fault.Stale) {
		return
	}
	d.probing.mu.Lock()
	defer d.probing.mu.Unlock()
	for _, j := range d.others() {
		p, addresses := d.probing.of(j), d.heads[j].latest.Peers
		if stable := d.faust.Stable(j); stable != p.stable {
			p.stable, p.heard = stable, time.Now()
		}
		if halt == nil {
			d.announceLag(j, p.heard)
			d.announceUnaware(j, p)
		}
		silent := min(time.Since(p.heard), time.Since(p.tried)) >= d.options.ProbeAfter
		if len(addresses) == 0 || p.busy || !silent && (halt == nil || p.warned) {
			continue
		}
		p.busy, p.warned = true, halt != nil
		d.workers.Go(func() {
			peers.Reach(d.ctx, addresses, prober{device: d})
			d.probing.mu.Lock()
			defer d.probing.mu.Unlock()
			p.busy, p.tried = false, time.Now()
		})
	}
}

// announceLag says once for each silence that a member lags. The caller holds d.mu.
func (d *Device) announceLag(j ustor.Slot, heard time.Time) {
	what := "has not confirmed your changes"
	since, waiting := d.waitingSince(j)
	limit := lagFactor * d.options.ProbeAfter
	if !waiting {
		what, since, limit = "has not been heard from", heard, max(limit, longSilence)
	}
	part := &d.ledger.Part
	// The time since this mount began counts, as a confirmation may have been waiting for it.
	if said, ok := part.Lagging[j]; ok && said == d.faust.Stable(j) || min(time.Since(since), time.Since(heard)) < limit {
		return
	}
	if part.Lagging == nil {
		part.Lagging = map[ustor.Slot]ustor.Timestamp{}
	}
	part.Lagging[j], d.unsaved = d.faust.Stable(j), true
	d.event(events.Event{Kind: events.Lagging, Member: d.name(j), Message: fmt.Sprintf(
		"%s %s since %s. That device may be switched off, or the server may be keeping you apart. To find out, compare directly: "+
			"send the output of `faustfs probe export` by mail or chat for `faustfs probe import`, both ways, or use `faustfs probe peer`",
		d.name(j), what, since.Format(time.DateTime))})
}

// announceUnaware says once for each removal that a member's probe has lacked it. The
// caller holds d.mu and d.probing.mu.
func (d *Device) announceUnaware(j ustor.Slot, p *peer) {
	if p.unaware.IsZero() || time.Since(p.unaware) < catchUpTime {
		return
	}
	p.unaware = time.Time{}
	if err := d.unaware(j); err != nil && p.reported != d.roster.EpochStart() {
		p.reported = d.roster.EpochStart()
		d.event(events.Event{Kind: events.Warning, Member: d.name(j), Message: err.Error()})
	}
}

// keepMailbox reads the others' probes, and posts this member's: at once if the roster
// has changed or it has news that the server did not bring, and otherwise once in ProbeAfter.
func (d *Device) keepMailbox(tick time.Duration) {
	box := &peers.Mailbox{Dir: d.options.Mailbox}
	var posted time.Time
	var warned, away bool
	var members ustor.RosterHead
	for ok := true; ok; ok = wait.Sleep(d.ctx, tick) {
		before := d.claim().Receipt.Version
		err := box.Collect(func(message []byte) { _, _ = d.probed(message) }) // foreign and outdated files are no trouble
		failed, claim := d.Halted() != nil, d.claim()
		if err == nil && (failed != warned || claim.Roster.Head != members || time.Since(posted) >= d.options.ProbeAfter || !claim.Receipt.Version.LessEq(before)) {
			if message, making := d.probe(); making == nil {
				actor := roster.ActorOf(d.self().Key)
				posted, warned, members, err = time.Now(), failed, claim.Roster.Head, box.Post(hex.EncodeToString(actor[:]), message)
			}
		}
		if err != nil && !away {
			d.warnAlways("cannot use the mailbox just now", err)
		}
		if away = err != nil; away {
			posted = time.Time{}
		}
	}
}
