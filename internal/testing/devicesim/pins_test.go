package devicesim

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/faustfs/faustfs/internal/folder/inodes"
)

func within(dir, path string) bool {
	return dir == "" || path == dir || strings.HasPrefix(path, dir+"/")
}

// pin holds the device to the files that were there both before and after the command.
func (w *world) pin(m *member) {
	path := pick(w, "", "a", "d", "d")
	var before, after listing
	_ = w.run(m, command{
		title: "pins /" + path,
		work: func(ctx context.Context, c *client) error {
			before, _ = c.list(ctx, path) // as far as it gets
			err := c.pin(ctx, path)
			after, _ = c.list(ctx, path)
			return err
		},
		then: func(err error) {
			if maps.DeleteFunc(after, func(at string, size int64) bool { return before[at] != size || size == directory }); err == nil {
				m.pins[path] = after
			}
		},
	})
}

func (w *world) unpin(m *member) {
	clear(m.pins)
	w.meanwhile(m, command{title: "unpins all", work: func(ctx context.Context, c *client) error { return c.unpin(ctx, "") }})
}

// wrotePinned extends the promise to what a program makes of an empty or a pinned file.
func (m *member) wrotePinned(number inodes.Number, from, to version) {
	for pin, files := range m.pins {
		for _, path := range fileNames {
			st, err := m.client.stat(hurried(), path)
			if err == nil && within(pin, path) && st.Number == number && (len(from) == 0 || files[path] == from.size()) {
				files[path] = to.size()
			}
		}
	}
}

// forgetPinned ends the promise for what leaves its place, even if it comes back.
func (m *member) forgetPinned(top string) {
	for _, files := range m.pins {
		maps.DeleteFunc(files, func(path string, _ int64) bool { return within(top, path) })
	}
}

// readPinned reads without the network, after a restart that empties the memory.
func (w *world) readPinned(m *member) {
	if w.themes.has(smallCaches) && len(m.handles) == 0 {
		w.restart(m)
	}
	for _, pin := range slices.Sorted(maps.Keys(m.pins)) {
		for _, path := range slices.Sorted(maps.Keys(m.pins[pin])) {
			size := m.pins[pin][path]
			if st, err := m.client.stat(hurried(), path); err != nil || st.Size != size {
				delete(m.pins[pin], path)
				continue
			}
			f, err := m.client.open(hurried(), path, false)
			w.must(err)
			data, err := f.read(hurried(), size)
			if v := w.shown(m, size); err != nil || !v.is(data) {
				w.failf("%s cannot read the pinned %s, which is %v, without the network: %v", m.name, path, v, err)
			}
			w.report(m, "reads the pinned "+path+" without the network", f.close(hurried()))
			w.tally["checked: a pinned file reads offline"]++
		}
	}
}
