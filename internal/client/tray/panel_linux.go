package tray

import (
	"io"
	"log"
	"time"

	"fyne.io/systray"
)

// A panel is the icon and its menu. The menu has a fixed number of slots, which
// change in place, so it does not close under the pointer.
type panel struct {
	level           level
	volumes, recent []*slot
	clicks          chan *slot
	quit            <-chan struct{}
}

// A slot is hidden while its row has no text.
type slot struct {
	item *systray.MenuItem
	row  row
}

func showPanel() *panel {
	log.SetOutput(io.Discard) // where systray reports a missing panel, which Run does in plainer words
	p := &panel{level: offline, clicks: make(chan *slot)}
	systray.SetTitle("faustfs")
	p.showLevel()
	p.volumes = p.addSlots(volumeRows)
	systray.AddSeparator()
	p.recent = p.addSlots(recentRows)
	systray.AddSeparator()
	p.quit = systray.AddMenuItem("Quit the tray", "").ClickedCh
	start, _ := systray.RunWithExternalLoop(nil, nil) // closing the bus ends it
	start()
	return p
}

func (p *panel) addSlots(n int) (slots []*slot) {
	for range n {
		s := &slot{item: systray.AddMenuItem("", "")}
		s.item.Hide()
		go func() {
			for range s.item.ClickedCh {
				p.clicks <- s
			}
		}()
		slots = append(slots, s)
	}
	return slots
}

func (p *panel) show(views []view, now time.Time) {
	fill(p.volumes, volumeMenu(views))
	fill(p.recent, recentMenu(views, now))
	if l := overall(views); l != p.level {
		p.level = l
		p.showLevel()
	}
}

func (p *panel) showLevel() {
	defer func() { _ = recover() }() // SetIcon panics if the bus has just closed, and Run is about to return
	systray.SetIcon(icon(p.level))
	systray.SetTooltip("faustfs: " + p.level.String())
}

func fill(slots []*slot, rows []row) {
	for n, s := range slots {
		var r row
		if n < len(rows) {
			r = rows[n]
		}
		switch old := s.row.text; {
		case r.text == old:
		case r.text == "":
			s.item.Hide()
		case old == "":
			s.item.SetTitle(label(r.text))
			s.item.Show()
		default:
			s.item.SetTitle(label(r.text))
		}
		s.row = r
	}
}
