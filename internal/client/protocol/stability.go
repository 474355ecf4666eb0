package protocol

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/ustor"
)

// Unconfirmed returns the members with whom the operations up to a timestamp are not stable.
func (s *State) Unconfirmed(upTo ustor.Timestamp) []ustor.Slot {
	return slices.DeleteFunc(s.Others(), func(j ustor.Slot) bool { return s.Stable[j] >= upTo })
}

// WaitingSince returns the time of the first write that a member has not confirmed.
func (s *State) WaitingSince(j ustor.Slot) (time.Time, bool) {
	for _, p := range s.Part.Published {
		if p.Timestamp > s.Stable[j] {
			return time.Unix(0, p.Since), true
		}
	}
	return time.Time{}, false
}

// newlyStable joins the publications that a member has confirmed since the log last said so.
func (s *State) newlyStable(j ustor.Slot) (all Publication) {
	for _, p := range s.Part.Published {
		if s.Part.Confirmed[j] < p.Timestamp && p.Timestamp <= s.Stable[j] {
			p.Summary = p.Summary.Add(all.Summary)
			all = p
		}
	}
	return all
}

// AnnounceStability logs the writes that have become stable since it last ran.
func (m *Member) AnnounceStability() {
	_ = m.change(func() error {
		s := m.State()
		var news []events.Event
		for _, j := range s.Others() {
			if p := s.newlyStable(j); p.Timestamp > 0 {
				m.ledger.Part.Confirmed, m.unsaved = with(m.ledger.Part.Confirmed, j, p.Timestamp), true
				news = append(news, events.Event{Kind: events.Stable, Member: s.Names[j], Message: fmt.Sprintf(
					"%s has confirmed all your changes up to %s (operation %d)%s", s.Names[j], time.Unix(0, p.Time).Format(time.DateTime), p.Timestamp, describe(p.Summary))})
			}
		}
		if len(news) > 0 {
			m.Events.Trouble("cannot store the device's state", m.save())
		}
		for _, e := range news {
			m.Events.Report(e)
		}
		return nil
	})
}

// NoteLagging remembers that the log has said that a member lags at a timestamp.
func (m *Member) NoteLagging(j ustor.Slot, at ustor.Timestamp) {
	m.note(func(l *Ledger) { l.Part.Lagging = with(l.Part.Lagging, j, at) })
}

func with(old map[ustor.Slot]ustor.Timestamp, j ustor.Slot, t ustor.Timestamp) map[ustor.Slot]ustor.Timestamp {
	changed := map[ustor.Slot]ustor.Timestamp{}
	maps.Copy(changed, old)
	changed[j] = t
	return changed
}

func describe(s records.Summary) string {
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
