package events

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
)

// A Reporter logs one volume's events, and keeps trouble that lasts from filling the
// log. It calls nothing but Notify, so it may be called under any lock.
type Reporter struct {
	Log
	// Notify, if set, hears of each event as it is logged. It must return at once.
	Notify func(Event)

	muted atomic.Bool
	mu    sync.Mutex
	since time.Time
	seen  map[string]bool
}

// Report logs an event.
func (r *Reporter) Report(e Event) {
	e.Time = time.Now()
	e, _ = r.Append(e) // with a full disk, Notify is the only way left
	if r.Notify != nil {
		r.Notify(e)
	}
}

// Once logs an event, unless its topic has come up within the last minutes.
func (r *Reporter) Once(topic string, e Event) {
	if !r.again(topic) {
		r.Report(e)
	}
}

// again reports whether a topic has come up within the last minutes.
func (r *Reporter) again(topic string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.since) > 10*time.Minute || len(r.seen) > 10_000 {
		r.since, r.seen = time.Now(), map[string]bool{}
	}
	seen := r.seen[topic]
	r.seen[topic] = true
	return seen
}

// Trouble logs an error in the background, if there is one and no other event covers it.
func (r *Reporter) Trouble(what string, err error) {
	if kind := fault.KindOf(err); kind != fault.Offline && kind != fault.Failed && kind != fault.Stale {
		r.Warn(what, err)
	}
}

// Warn logs an error of any kind, if there is one.
func (r *Reporter) Warn(what string, err error) {
	if err != nil && !r.muted.Load() {
		r.Once(what, Event{Kind: Warning, Message: fmt.Sprintf("%s: %v", what, err)})
	}
}

// Mute ends the warnings, as work that is being stopped fails for no reason of its own.
func (r *Reporter) Mute() { r.muted.Store(true) }

// Conflicted logs a new conflict name.
func (r *Reporter) Conflicted(path string) {
	message := fmt.Sprintf("changes that were made at the same time conflict; one is kept as %q. Compare them, then delete or rename it", path)
	if file, _, _ := strings.Cut(path, ".conflict-"); r.again("conflict "+file) && r.again("conflicts "+file) {
		message += ". This file keeps conflicting: if programs on several devices share it, mounting with --strict on all of them lets their locks hold"
	}
	r.Report(Event{Kind: Conflict, Path: path, Message: message})
}

// Damaged logs that a path cannot be read, or with "" some part of the folder.
func (r *Reporter) Damaged(path string, err error) {
	what := "a part of the folder"
	if path != "" {
		what = strconv.Quote(path)
	}
	r.Once("damaged "+path, Event{Kind: Damaged, Path: path, Message: fmt.Sprintf(
		"%s cannot be read: %v. A member who has read or written it may have a good copy, which `faustfs verify --repair` there uploads", what, err)})
}

// Unavailable logs that a program could not read a path for want of the server.
func (r *Reporter) Unavailable(path string, err error) {
	if !r.muted.Load() {
		r.Once("unavailable "+path, Event{Kind: Warning, Path: path, Message: fmt.Sprintf(
			"a program got an I/O error from %q: %v. Try again once online; `faustfs pin` keeps files on this device", path, err)})
	}
}

// MaxPaths bounds the events about one finding.
const MaxPaths = 100
