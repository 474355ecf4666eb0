package devicesim

import (
	"fmt"
)

// These programs write what they have read, so that devices reuse blocks.

// saveCopy reads a file, and saves it again: in its place, by a rename over it, or elsewhere.
func (w *world) saveCopy(m *member) {
	path := w.someFile(m)
	if w.chance(3) { // large enough to be reused in parts
		_ = w.withFile(m, path, true, func(h *handle) error { return w.write(h, 280_000, overwriting) })
	}
	if w.withFile(m, path, false, w.read) != nil {
		return
	}
	if temporary := w.unique("tmp"); !w.chance(3) {
		_ = w.withFile(m, pick(w, path, w.somePath(m)), true, w.save)
	} else if w.withFile(m, temporary, true, w.save) == nil {
		w.rename(m, temporary, path)
	}
}

// saveRead saves content whose file may be long gone.
func (w *world) saveRead(m *member) { _ = w.withFile(m, w.somePath(m), true, w.save) }

func (w *world) saveThroughHandle(m *member) {
	_ = w.save(pickWhere(w, m.handles, func(h *handle) bool { return h.writes }))
}

// save empties a file, and writes what the member has last read, often with a new piece in it.
func (w *world) save(h *handle) error {
	m, next := h.member, h.member.lastRead
	if len(next) == 0 || next.size() > smallCache/2 {
		return w.write(h, w.someSize(), overwriting)
	}
	ctx, cancel := patience()
	defer cancel()
	err := m.client.awaitRoom(ctx)
	if err == nil {
		err = w.look(h)
	}
	if err == nil {
		err = h.truncate(ctx, 0)
	}
	if err != nil {
		w.report(m, "empties "+h.path, err)
		return err
	}
	h.version.forgive()
	h.become(nil)
	if w.chance(2) {
		next = w.model.extend(next, 20, m)
		at, last := w.rng.IntN(len(next)), len(next)-1
		next[at], next[last] = next[last], next[at]
	}
	var data []byte
	for _, p := range next {
		data = append(data, p.data...)
	}
	before := m.client.sealed()
	n, err := h.write(ctx, 0, data)
	w.report(m, fmt.Sprintf("saves %v of %d bytes as %s", next, len(data), h.path), err)
	if n == 0 || h.unlinked {
		next.forgive()
	}
	if n > 0 {
		m.wrotePinned(h.number, nil, next)
		h.become(next)
	}
	if n > 256<<10 && m.client.sealed()-before < 128<<10 {
		w.tally["seen: an open file has taken blocks of other content"]++
	}
	return err
}
