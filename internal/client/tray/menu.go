package tray

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/faustfs/faustfs/internal/words"
)

const (
	volumeRows = 12
	recentRows = 10
	labelWidth = 90
)

// A row is a line of the menu. A click opens its folder, or else shows its entry in full.
type row struct {
	text   string
	folder string
	entry  entry
}

// volumeMenu leaves out the volumes that are best off, if not all fit.
func volumeMenu(views []view) (rows []row) {
	if len(views) == 0 {
		return []row{{text: "No volumes yet: see faustfs quickstart, init or join"}}
	}
	var more []row
	if len(views) > volumeRows {
		more = []row{{text: fmt.Sprintf("and %d more: see faustfs list", len(views)-volumeRows+1)}}
		views = slices.SortedStableFunc(slices.Values(views), func(a, b view) int { return cmp.Compare(b.level(), a.level()) })[:volumeRows-1]
	}
	for _, v := range views {
		_, state := v.describe()
		r := row{text: v.name + ": " + state, folder: v.status.Mountpoint}
		if e, halted := v.alarm(); halted {
			r.folder, r.entry = "", e
		}
		rows = append(rows, r)
	}
	return append(rows, more...)
}

// recentMenu lists the latest events of all volumes, newest first.
func recentMenu(views []view, now time.Time) (rows []row) {
	for _, v := range views {
		for _, e := range slices.Backward(v.recent) {
			text := e.Message
			if len(views) > 1 {
				text = v.name + ": " + text
			}
			rows = append(rows, row{text: when(e.Time, now) + "  " + text, entry: entry{v.name, e}})
		}
	}
	if len(rows) == 0 {
		return []row{{text: "No events yet"}}
	}
	slices.SortStableFunc(rows, func(a, b row) int { return b.entry.Time.Compare(a.entry.Time) })
	return rows[:min(len(rows), recentRows)]
}

func when(t, now time.Time) string {
	if t = t.In(now.Location()); t.Format(time.DateOnly) != now.Format(time.DateOnly) {
		return t.Format("Jan 2 15:04")
	}
	return t.Format("15:04")
}

// plain makes text one printable line of at most width characters.
func plain(text string, width int) string {
	runes := []rune(words.Printable(text))
	if len(runes) > width {
		runes = append(runes[:width-1], '…')
	}
	return string(runes)
}

// label escapes the one character that a menu acts on, which marks a shortcut key.
func label(text string) string { return strings.ReplaceAll(plain(text, labelWidth), "_", "__") }
