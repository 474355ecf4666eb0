package devicesim

import (
	"fmt"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/folder/inodes"
)

// A handle is an open file, and the version that it must keep.
type handle struct {
	file
	member   *member
	path     string
	version  version
	unlinked bool // on this device, so that its writes go nowhere
}

func (w *world) open(m *member, path string, write bool) (*handle, error) {
	ctx, cancel := patience()
	defer cancel()
	f, err := m.client.open(ctx, path, write)
	if err != nil {
		w.report(m, "opens "+path, err)
		return nil, err
	}
	h := &handle{file: f, member: m, path: path}
	m.handles = append(m.handles, h)
	if err := w.look(h); err != nil {
		_ = w.close(h)
		return nil, err
	}
	return h, nil
}

// look checks that a handle still has its version. Only a reader sees other members' appends.
func (w *world) look(h *handle) error {
	ctx, cancel := patience()
	defer cancel()
	size, err := h.size(ctx)
	if err != nil {
		w.report(h.member, "looks at "+h.path, err)
		return err
	}
	now := w.shown(h.member, size)
	if !now.extends(h.version) {
		w.failf("%s's handle of %s had %v, and now has %v", h.member.name, h.path, h.version, now)
	}
	h.version = now
	return nil
}

// checkNewOpens checks that a program which reads a file keeps no newer version from other programs.
func (w *world) checkNewOpens(m *member) {
	if m.isWriting() || m.job != nil {
		return
	}
	for _, h := range m.handles {
		sealed, listing := m.client.list(hurried(), h.path)
		st, err := m.client.stat(hurried(), h.path)
		if size, ok := sealed[h.path]; ok && size != directory && listing == nil && err == nil && st.Size != size {
			w.failf("%s has %s as %v, and a new open would get %v", m.name, h.path, w.model.versions[size], w.shown(m, st.Size))
		}
	}
}

func (w *world) read(h *handle) error {
	ctx, cancel := patience()
	defer cancel()
	if err := w.look(h); err != nil {
		return err
	}
	data, err := h.read(ctx, h.version.size())
	w.report(h.member, fmt.Sprintf("reads %v from %s", h.version, h.path), err)
	if err == nil && !h.version.is(data[:min(int64(len(data)), h.version.size())]) { // it may have grown meanwhile
		w.failf("%s reads other bytes from %s than those of %v", h.member.name, h.path, h.version)
	}
	if err == nil {
		h.member.lastRead = h.version
	}
	return err
}

// An edit is a way of writing a piece.
type edit int

const (
	appending   edit = iota
	overwriting      // after emptying the file
	shortening       // after cutting some pieces off its end
	patching         // over its last piece and beyond
)

func (w *world) write(h *handle, size int, how edit) error {
	ctx, cancel := patience()
	defer cancel()
	m := h.member
	if err := m.client.awaitRoom(ctx); err != nil {
		w.report(m, "writes to "+h.path, err)
		return err
	}
	if err := w.look(h); err != nil {
		return err
	}
	old, kept, offset := h.version, h.version, atEnd
	switch {
	case how == overwriting || how == shortening:
		if kept = nil; how == shortening && len(old) > 0 {
			kept = old[:w.rng.IntN(len(old))]
		}
		if err := h.truncate(ctx, kept.size()); err != nil {
			w.report(m, "truncates "+h.path, err)
			return err
		}
		old[len(kept):].forgive()
		h.become(kept)
	case how == patching && len(old) > 0:
		kept = old[:len(old)-1]
		offset, size = kept.size(), max(size, len(old[len(kept)].data))
	}
	next := w.model.extend(kept, size, m)
	added := next[len(next)-1]
	n, err := h.write(ctx, offset, added.data)
	w.report(m, fmt.Sprintf("writes %s, from %v to %v of %d bytes", h.path, old, next, next.size()), err)
	if added.forgiven = n == 0 || h.unlinked; n > 0 {
		old[len(kept):].forgive()
		m.wrotePinned(h.number, h.version, next)
		h.become(next)
	}
	return err
}

// become passes a write on to all handles of the same version.
func (h *handle) become(v version) {
	for _, other := range h.member.handles {
		if other.ino == h.ino {
			other.version = v
		}
	}
}

func (m *member) unlinked(number inodes.Number) {
	for _, h := range m.handles {
		h.unlinked = h.unlinked || h.number == number
	}
}

func (w *world) fsync(h *handle) error {
	ctx, cancel := patience()
	defer cancel()
	err := h.fsync(ctx)
	w.report(h.member, "fsyncs "+h.path, err)
	for _, p := range h.version {
		if err == nil && p.by == h.member {
			p.safety = max(p.safety, onDevice)
		}
	}
	return err
}

func (w *world) close(h *handle) error {
	ctx, cancel := patience()
	defer cancel()
	m := h.member
	m.handles = slices.DeleteFunc(m.handles, func(other *handle) bool { return other == h })
	err := h.close(ctx)
	if err != nil {
		w.report(m, "closes "+h.path, err)
	}
	return err
}

func (w *world) openReader(m *member) {
	if h, err := w.open(m, w.someFile(m), false); err == nil {
		w.tell(m.name, "keeps %s open for reading, at %v", h.path, h.version)
	}
}

func (w *world) openWriter(m *member) {
	if h, err := w.open(m, w.somePath(m), true); err == nil {
		if w.tell(m.name, "keeps %s open for writing, at %v", h.path, h.version); w.chance(2) {
			_ = w.write(h, w.someSize(), appending)
		}
	}
}

func (w *world) useHandle(m *member) {
	h := pick(w, m.handles...)
	switch w.tell(m.name, "uses a handle of %s", h.path); {
	case !h.writes || w.chance(4):
		_ = w.read(h)
	case w.chance(5):
		_ = w.fsync(h)
	default:
		_ = w.write(h, w.someSize(), pick(w, appending, appending, appending, overwriting, overwriting, shortening, patching))
	}
}

func (w *world) deleteOpenFile(m *member) { w.delete(m, pick(w, m.handles...).path) }

// fillCacheThroughHandle writes more than a small cache holds, and gives it time to go up.
func (w *world) fillCacheThroughHandle(m *member) {
	h := pickWhere(w, m.handles, func(h *handle) bool { return h.writes })
	for range 3 {
		_ = w.write(h, 450_000, appending)
		time.Sleep(100 * time.Millisecond)
	}
}

func (w *world) closeSomeHandle(m *member) {
	h := pick(w, m.handles...)
	w.tell(m.name, "closes a handle of %s", h.path)
	_ = w.read(h)
	_ = w.close(h)
}
