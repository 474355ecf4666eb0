package device

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/volume"
	"github.com/faustfs/faustfs/ustor"
)

// event logs e. It takes no lock of the device, so anyone may call it.
func (d *Device) event(e events.Event) {
	e.Time = time.Now()
	e, _ = d.log.Append(e) // with a full disk, Notify is the only way left
	if d.options.Notify != nil {
		d.options.Notify(e)
	}
}

// repeats keeps trouble that lasts from filling the log.
type repeats struct {
	mu    sync.Mutex
	since time.Time
	seen  map[string]bool
}

// first reports whether topic is new within the last minutes.
func (r *repeats) first(topic string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.since) > 10*time.Minute || len(r.seen) > 10_000 {
		r.since, r.seen = time.Now(), map[string]bool{}
	}
	seen := r.seen[topic]
	r.seen[topic] = true
	return !seen
}

// warn logs trouble in the background, unless another event covers it.
func (d *Device) warn(what string, err error) {
	if kind := fault.KindOf(err); err != nil && kind != fault.Offline && kind != fault.Failed && kind != fault.Stale {
		d.warnAlways(what, err)
	}
}

func (d *Device) warnAlways(what string, err error) {
	if d.ctx.Err() == nil && d.repeats.first(what) {
		d.event(events.Event{Kind: events.Warning, Message: fmt.Sprintf("%s: %v", what, err)})
	}
}

func (d *Device) conflicted(path string) {
	d.event(events.Event{Kind: events.Conflict, Path: path, Message: fmt.Sprintf(
		"changes that were made at the same time conflict; one is kept as %q. Compare them, then delete or rename it", path)})
}

func (d *Device) damaged(path string, err error) {
	what := "a part of the folder"
	if path != "" {
		what = strconv.Quote(path)
	}
	if d.repeats.first("damaged " + path) {
		d.event(events.Event{Kind: events.Damaged, Path: path, Message: fmt.Sprintf(
			"%s cannot be read: %v. A member who has read or written it may have a good copy, which `faustfs verify --repair` there uploads", what, err)})
	}
}

// Trouble logs why a program's call has failed with no better errno than EIO.
func (d *Device) Trouble(err error) {
	if !fault.Is(err, fault.Damaged) {
		d.warnAlways("a program got an I/O error", err)
	} else if !errors.Is(err, volume.ErrReported) {
		d.damaged("", err)
	}
}

// announceLink logs going offline for the given reason, or with nil coming back.
func (d *Device) announceLink(lost error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.halted() != nil || lost == nil && d.barred() != nil || d.ledger.Part.Offline == (lost != nil) {
		return
	}
	d.ledger.Part.Offline, d.unsaved = lost != nil, true
	if lost == nil {
		d.event(events.Event{Kind: events.Online, Message: "the server answers again"})
	} else {
		d.event(events.Event{Kind: events.Offline, Message: fmt.Sprintf("working offline, and keeping changes for later: %v", lost)})
	}
}

// unconfirmed returns the members with whom the last write is not stable. The
// caller holds d.mu.
func (d *Device) unconfirmed() []ustor.Slot {
	return slices.DeleteFunc(d.others(), func(j ustor.Slot) bool { return d.faust.Stable(j) >= d.published().Timestamp })
}

// announceStability logs the writes that have become stable since it last ran.
func (d *Device) announceStability() {
	d.mu.Lock()
	defer d.mu.Unlock()
	var news []events.Event
	for _, j := range d.others() {
		var latest publication
		var summary volume.Summary
		for _, p := range d.ledger.Part.Published {
			if d.ledger.Part.Confirmed[j] < p.Timestamp && p.Timestamp <= d.faust.Stable(j) {
				latest, summary = p, p.Summary.Add(summary)
			}
		}
		if latest.Timestamp == 0 {
			continue
		}
		if d.ledger.Part.Confirmed == nil {
			d.ledger.Part.Confirmed = map[ustor.Slot]ustor.Timestamp{}
		}
		d.ledger.Part.Confirmed[j], d.unsaved = latest.Timestamp, true
		news = append(news, events.Event{Kind: events.Stable, Member: d.name(j), Message: fmt.Sprintf(
			"%s has confirmed all your changes up to %s (operation %d)%s",
			d.name(j), time.Unix(0, latest.Time).Format(time.DateTime), latest.Timestamp, describe(summary))})
	}
	if len(news) > 0 {
		d.warn("cannot store the device's state", d.save())
	}
	for _, e := range news {
		d.event(e)
	}
}

func describe(s volume.Summary) string {
	if len(s.Paths) == 0 {
		return ""
	}
	quoted := make([]string, len(s.Paths))
	for n, path := range s.Paths {
		quoted[n] = strconv.Quote(path)
	}
	if s.More > 0 {
		return fmt.Sprintf(": %s and %d more", strings.Join(quoted, ", "), s.More)
	}
	return ": " + strings.Join(quoted, ", ")
}
