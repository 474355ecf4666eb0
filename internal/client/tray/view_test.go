package tray

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/client/status"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func mounted(state status.State) view {
	return view{name: "team", status: status.Report{State: state, Mountpoint: "/team"}}
}

func TestTheWorstVolumeSetsTheIcon(t *testing.T) {
	publishing, hanging, away := mounted(status.Online), mounted(status.Online), view{status: status.Report{State: status.Offline}}
	publishing.status.UnpublishedBytes, hanging.trouble = 1, errors.New("no answer")
	for n, c := range []struct {
		views []view
		want  string
	}{
		{nil, "offline"},
		{[]view{away}, "offline"},
		{[]view{away, mounted(status.Online)}, "stable"},
		{[]view{publishing, mounted(status.Online)}, "waiting"},
		{[]view{publishing, mounted(status.Offline)}, "offline"},
		{[]view{hanging}, "offline"},
		{[]view{mounted(status.Offline), mounted(status.Stale)}, "failed"},
		{[]view{mounted(status.Online), {status: status.Report{State: status.Failed}}}, "failed"},
	} {
		if got := overall(c.views).String(); got != c.want {
			t.Errorf("case %d is %s, not %s", n, got, c.want)
		}
	}
}

func TestAFailedVolumeIsListedAmongMany(t *testing.T) {
	var views []view
	for range 20 {
		views = append(views, mounted(status.Online))
	}
	rows := volumeMenu(append(views, mounted(status.Failed)))
	check.Equal(t, len(rows), volumeRows)
	check.Contains(t, rows[0].text, "FAILED")
	check.Contains(t, rows[volumeRows-1].text, "and 10 more")
}

func TestRoutineEventsDoNotCrowdOutAnAlert(t *testing.T) {
	now, v := time.Date(2026, 3, 4, 12, 0, 0, 0, time.UTC), mounted(status.Online)
	v.remember(events.Event{Time: now.AddDate(0, 0, -1), Kind: events.Damaged, Message: "alert"})
	for n := range 50 {
		v.remember(events.Event{Time: now, Kind: events.Stable, Member: []string{"bob", "carol"}[n%2], Message: fmt.Sprint(n)})
	}
	var texts []string
	for _, r := range recentMenu([]view{v}, now) {
		texts = append(texts, r.text)
	}
	check.Equal(t, texts, []string{"12:00  49", "12:00  48", "Mar 3 12:00  alert"})
	for range 50 {
		v.remember(events.Event{Kind: events.Conflict})
	}
	check.Equal(t, len(v.recent), recentRows)
}

func TestLabelsAreText(t *testing.T) {
	check.Equal(t, label("a_b\x00\n\x1b[2J\xff\u202e<b>"), `a__b\x00\n\x1b[2J\xff\u202e<b>`)
	check.Equal(t, label(strings.Repeat("_", 500)), strings.Repeat("__", labelWidth-1)+"…")
}
