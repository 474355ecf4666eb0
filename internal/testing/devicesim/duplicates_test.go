package devicesim

import (
	"fmt"
	"regexp"
	"slices"
)

// writeTheSame has two members put the same bytes under one name, in different blocks.
func (w *world) writeTheSame(m *member) {
	path, other := pick(w, pick(w, fileNames...), w.unique("same")), pickWhere(w, w.members, func(o *member) bool { return o != m && mounted(o) })
	var written version
	err := w.withFile(m, path, true, func(h *handle) error {
		defer func() { written = h.version }()
		return w.write(h, w.someSize(), overwriting)
	})
	if err != nil || other == nil || len(written) != 1 || w.themes.has(pins) { // the model tells pinned blocks by their size
		return
	}
	_ = w.withFile(other, path, true, func(h *handle) error {
		ctx, cancel := patience()
		defer cancel()
		if err := h.truncate(ctx, 0); err != nil {
			return err
		}
		h.version.forgive()
		h.become(nil)
		data := written[0].data
		cut := w.rng.IntN(len(data))
		_, err := h.write(ctx, int64(cut), data[cut:])
		w.must(err) // an empty draft needs no block
		_, err = h.write(ctx, 0, data[:cut])
		w.must(err)
		h.become(written)
		w.report(other, fmt.Sprintf("writes %v to %s as well", written, path), nil)
		return nil
	})
}

var conflictLabel = regexp.MustCompile(`\.conflict-\w+-\d{8}-\d{6}(-\d+)?$`)

// checkDuplicates checks that no conflict is left between two files that programs cannot tell apart.
func (w *world) checkDuplicates() {
	if w.troubles.blocksMayBeGone() { // what could not be read once stays
		return
	}
	w.syncAll()
	w.converge()
	ctx, cancel := patience()
	defer cancel()
	c, shown := w.members[0].client, map[string]appearance{}
	w.must(c.survey(ctx, "", shown))
	listed, err := c.conflicts(ctx)
	w.must(err)
	for path, a := range shown {
		name := conflictLabel.ReplaceAllString(path, "")
		b, ok := shown[name]
		if name == path || !ok || a.Links > 1 {
			continue
		}
		w.tally["checked: a conflict copy differs from its winner"]++
		a.Number, a.Links, a.Mtime = b.Number, b.Links, b.Mtime
		if a == b && (slices.Contains(listed, path) || !w.themes.has(restores|vandal|forks|rollbacks|moves)) { // those make plain files of copies
			w.failf("%s is left, though it equals %s", path, name)
		}
	}
}
