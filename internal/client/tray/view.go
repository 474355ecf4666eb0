package tray

import (
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
)

// A level is a state of the icon. Higher is worse.
type level int

const (
	unmounted level = iota // shown as offline, and only if nothing is mounted
	stable
	waiting
	offline
	failed
)

func (l level) String() string {
	return [...]string{"offline", "stable", "waiting", "offline", "failed"}[l]
}

// A view is what is known of one volume.
type view struct {
	name    string
	status  status.Report
	trouble error // why the status could not be renewed
	recent  []events.Event
}

// An entry is an event of a volume.
type entry struct {
	volume string
	events.Event
}

// routine reports whether the entry comes with every change.
func (e entry) routine() bool { return e.Kind == events.Stable }

// remember keeps the latest events. Of the routine ones it keeps each member's
// last, which covers the others, so that they do not crowd an alert out.
func (v *view) remember(news ...events.Event) {
	for _, e := range news {
		v.recent = slices.DeleteFunc(v.recent, func(old events.Event) bool {
			return e.Kind == events.Stable && old.Kind == e.Kind && old.Member == e.Member
		})
		v.recent = append(v.recent[max(0, len(v.recent)+1-recentRows):], e)
	}
}

func (v view) halted() bool { return v.status.Err() != nil }

// alarm returns the event that a halt stands for.
func (v view) alarm() (e entry, halted bool) {
	e = entry{v.name, events.Event{Kind: events.Stale, Message: v.status.Reason}}
	if v.status.State == status.Failed {
		e.Kind = events.Fail
	}
	return e, v.halted()
}

// describe returns the volume's level, and the same in words.
func (v view) describe() (level, string) {
	s := v.status
	switch {
	case s.State == status.Failed:
		return failed, "FAILED: the server is proven faulty"
	case v.halted():
		return failed, "STOPPED: this device is " + string(s.State)
	case v.trouble != nil:
		return offline, "state unknown: " + v.trouble.Error()
	case s.Mountpoint == "":
		return unmounted, "not mounted"
	case s.State == status.Offline && s.UnpublishedBytes > 0:
		return offline, "offline, with " + about(s.UnpublishedBytes) + " to publish"
	case s.State == status.Offline:
		return offline, "offline"
	case s.UnpublishedBytes > 0:
		return waiting, "publishing " + about(s.UnpublishedBytes)
	case len(s.WaitingSince) > 0:
		return waiting, "waiting for " + strings.Join(slices.Sorted(maps.Keys(s.WaitingSince)), ", ")
	}
	return stable, "stable with every member"
}

func about(size int64) string { return "about " + humanize.IBytes(uint64(size)) }

func (v view) level() level {
	l, _ := v.describe()
	return l
}

func overall(views []view) (worst level) {
	for _, v := range views {
		worst = max(worst, v.level())
	}
	return worst
}
