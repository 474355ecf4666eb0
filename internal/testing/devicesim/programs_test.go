package devicesim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// The names are few, so that members meet.
var (
	fileNames      = []string{"a", "a", "b", "d/c", "d/c", "e/f"}
	directoryNames = []string{"d", "e", "d/e", "e/d"}
)

// somePath returns one of the usual names, or now and then any file that the device has.
func (w *world) somePath(m *member) string {
	if usual := pick(w, fileNames...); !w.chance(4) {
		return usual
	}
	return w.someFile(m)
}

func (w *world) someFile(m *member) string {
	all, _ := m.client.list(hurried(), "") // as far as it gets
	if path := pickWhere(w, slices.Sorted(maps.Keys(all)), func(path string) bool { return all[path] > 0 && !isLockedFile(path) }); path != "" {
		return path
	}
	return fileNames[0]
}

// someSize is of content that lies in its record, in a block, or in several.
func (w *world) someSize() int {
	if w.themes.has(smallCaches) && w.chance(4) || w.chance(60) {
		return 100_000 + w.rng.IntN(200_000)
	}
	return pick(w, 20, 1100, 1100, 5000) + w.rng.IntN(200)
}

// shown returns the version that has a size.
func (w *world) shown(m *member, size int64) version {
	v, ok := w.model.versions[size]
	if !ok {
		w.failf("%s is shown a file of %d bytes, which nobody has written", m.name, size)
	}
	return v
}

// withFile runs a program that opens a file, uses it and closes it.
func (w *world) withFile(m *member, path string, write bool, use func(*handle) error) error {
	h, err := w.open(m, path, write)
	if err != nil {
		return err
	}
	if err = use(h); err == nil && write && w.chance(3) {
		err = w.fsync(h)
	}
	return errors.Join(err, w.close(h))
}

func (w *world) overwrite(m *member) {
	_ = w.withFile(m, w.somePath(m), true, func(h *handle) error { return w.write(h, w.someSize(), overwriting) })
}

func (w *world) appendTo(m *member) {
	_ = w.withFile(m, w.somePath(m), true, func(h *handle) error { return w.write(h, w.someSize(), appending) })
}

func (w *world) editInPlace(m *member) {
	_ = w.withFile(m, w.someFile(m), true, func(h *handle) error { return w.write(h, w.someSize(), pick(w, shortening, patching)) })
}

func (w *world) readFile(m *member) { _ = w.withFile(m, w.someFile(m), false, w.read) }

// fillCache writes about as much as a small cache holds.
func (w *world) fillCache(m *member) {
	for range 2 {
		_ = w.withFile(m, "large", true, func(h *handle) error { return w.write(h, 450_000, overwriting) })
	}
}

// widen adds enough directories for a tree of several nodes.
func (w *world) widen(m *member) {
	for n := range 30 {
		_, err := m.client.mkdir(hurried(), fmt.Sprint("wide/", n))
		w.must(err)
	}
}

func (w *world) saveByRename(m *member) {
	path, temporary := w.somePath(m), w.unique("tmp")
	if w.withFile(m, temporary, true, func(h *handle) error { return w.write(h, w.someSize(), appending) }) == nil {
		w.rename(m, temporary, path)
	}
}

func (w *world) renameFile(m *member) {
	from := w.someFile(m)
	w.rename(m, from, pickWhere(w, fileNames, func(to string) bool { return to != from }))
}

func (w *world) rename(m *member, from, to string) {
	m.forgetPinned(from)
	w.destroy(m, "renames "+from+" to "+to, to, func(ctx context.Context) error { return m.client.rename(ctx, from, to) })
}

func (w *world) deleteFile(m *member) { w.delete(m, w.someFile(m)) }

func (w *world) delete(m *member, path string) {
	w.destroy(m, "deletes "+path, path, func(ctx context.Context) error { return m.client.folder.remove(ctx, path, false) })
}

// destroy makes a change that takes the name of the file at a path. It looks at
// that file and changes it at one instant, so that no merge comes in between.
func (w *world) destroy(m *member, what, path string, change func(context.Context) error) {
	var victim inodes.Stat
	var err error
	for range 3 {
		if victim, err = m.client.stat(hurried(), path); err == nil || errors.Is(err, syscall.ENOENT) {
			err = change(hurried())
		}
		if !fault.Is(err, fault.Offline) {
			break
		}
		time.Sleep(time.Second) // for what it has asked for
	}
	if now, _ := m.client.stat(hurried(), path); err == nil && victim.Kind == records.Regular && now.Number != victim.Number {
		lost := w.shown(m, victim.Size)
		lost.forgive()
		m.unlinked(victim.Number)
		what += fmt.Sprint(", which was ", lost)
	}
	w.report(m, what, err)
}

func (w *world) linkFile(m *member) {
	ctx, cancel := patience()
	defer cancel()
	from, to := w.someFile(m), pick(w, fileNames...)
	w.report(m, "links "+from+" as "+to, m.client.link(ctx, from, to))
}

// changeMetadata changes what the model does not follow, and members must still agree on.
func (w *world) changeMetadata(m *member) {
	ctx, cancel := patience()
	defer cancel()
	switch path := pick(w, w.someFile(m), w.someFile(m), "d"); w.rng.IntN(3) {
	case 0:
		mode := pick[uint32](w, 0o700, 0o750, 0o775)
		w.report(m, fmt.Sprintf("sets the mode of %s to %o", path, mode), m.client.chmod(ctx, path, mode))
	case 1:
		value := noise()[w.rng.IntN(1000):][:pick(w, 8, 2000)]
		w.report(m, fmt.Sprintf("gives %s an xattr of %d bytes", path, len(value)), m.client.setXattr(ctx, path, value))
	default:
		at := pick(w, "s", "d/s")
		w.report(m, "makes "+at+" a symlink to "+path, m.client.symlink(ctx, at, path))
	}
}

func (w *world) changeDirectory(m *member) {
	ctx, cancel := patience()
	defer cancel()
	switch dir, other := pick(w, directoryNames...), pick(w, directoryNames...); w.rng.IntN(4) {
	case 0:
		_, err := m.client.mkdir(ctx, dir)
		w.report(m, "makes the directory "+dir, err)
	case 1:
		below, _ := m.client.list(ctx, dir) // as far as it gets
		for _, path := range slices.Backward(slices.Sorted(maps.Keys(below))) {
			if below[path] == directory {
				w.report(m, "removes the directory "+path, m.client.folder.remove(ctx, path, true))
			} else {
				w.delete(m, path)
			}
		}
	default:
		w.rename(m, dir, other)
	}
}
