package volume

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"syscall"

	"github.com/faustfs/faustfs/internal/fault"
)

// A Restoring copies from an earlier state into the volume, as new writes of this
// device. Doing it twice changes nothing the second time.
type Restoring struct {
	From State
	// Content is shared with From, which the caller must then Hold. If AwaitRoom is set,
	// it is copied into new blocks instead, a little after each call.
	AwaitRoom func(context.Context) error
	// Delete also removes what From lacks. Without it nothing is removed: a node of
	// another kind that is in the way gets a conflict name.
	Delete bool
	// Unreadable, if set, hears of each damaged item, which is then left out.
	Unreadable func(path string)
	// Done, if set, hears of each item, and whether it had to be changed.
	Done func(changed bool)
}

type restorer struct {
	Restoring
	volume *Volume
	// For nodes with several links: which one stands for each of From's, and the reverse.
	linked map[nodeID]nodeID
	taken  map[nodeID]bool
	dirs   []Item
}

// Restore restores the item at top and all below it. It can be run again if it is cut short.
func (v *Volume) Restore(ctx context.Context, top string, how Restoring) error {
	r := &restorer{Restoring: how, volume: v, linked: map[nodeID]nodeID{}, taken: map[nodeID]bool{}}
	if _, err := r.From.Find(top); errors.Is(err, syscall.ENOENT) {
		return err
	}
	for _, above := range ancestors(top) {
		if now, err := v.Present(ctx).Find(above); err == nil && now.Kind == Directory {
			continue
		}
		item, err := r.From.Find(above)
		if err := r.visit(ctx, item, err); err != nil {
			return err
		}
	}
	if err := r.From.Walk(top, func(item Item, err error) error { return r.visit(ctx, item, err) }); err != nil {
		return err
	}
	if r.Delete {
		if err := r.deleteOthers(ctx, top); err != nil {
			return err
		}
	}
	for _, dir := range r.dirs { // filling them has moved their times
		if _, err := r.put(ctx, dir); err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) visit(ctx context.Context, item Item, err error) error {
	changed := false
	if err == nil {
		changed, err = r.put(ctx, item)
	}
	if r.Unreadable != nil && (fault.Is(err, fault.Damaged) || errors.Is(err, syscall.ENOENT)) {
		r.Unreadable(item.Path)
		return nil
	}
	if item.Kind == Directory {
		r.dirs = append(r.dirs, item)
	}
	if r.Done != nil {
		r.Done(changed)
	}
	return errors.Join(err, ctx.Err())
}

// apply runs one step, and tells the Watcher and open files what it changed.
func (r *restorer) apply(ctx context.Context, step func(*txn) error) (changed bool, err error) {
	v := r.volume
	var conflicts []link
	err = v.change(ctx, func(tx *txn) error {
		before := tx.state.Clone()
		if err := step(tx); err != nil || len(tx.edits) == 0 {
			return err
		}
		open := map[*file]*node{}
		for _, e := range tx.edits {
			id, _, _ := splitKey(e.Key)
			if f := v.files[id]; f != nil {
				n, err := tx.node(id)
				if open[f] = n; err != nil {
					return err
				}
			}
		}
		for f, n := range open {
			v.overtake(f, n, before)
		}
		changed, conflicts = true, v.announceEdits(tx.edits)
		return nil
	})
	v.reportConflicts(ctx, conflicts)
	return changed, errors.Join(err, v.Compact(ctx))
}

var errOvertaken = errors.New("a file has changed while it was being restored; run the same command again")

func (r *restorer) put(ctx context.Context, item Item) (changed bool, err error) {
	if id, ok := r.linked[item.id]; ok {
		return r.apply(ctx, func(tx *txn) error { return r.place(tx, item, id) })
	}
	for range 3 {
		if changed, err = r.putNode(ctx, item); !errors.Is(err, errOvertaken) {
			break
		}
	}
	return changed, err
}

// putNode restores a node, under the first of its names that is met.
func (r *restorer) putNode(ctx context.Context, item Item) (bool, error) {
	c, err := r.counterpartOf(r.volume.Present(ctx), item)
	if err != nil {
		return false, err
	}
	copies := copier{volume: r.volume, awaitRoom: r.AwaitRoom}
	defer copies.release()
	want, err := copies.adapt(ctx, item, c.Item)
	if err != nil {
		return false, err
	}
	var id nodeID
	changed, err := r.apply(ctx, func(tx *txn) error {
		switch same, err := c.becomes(State{tx.view}, want); {
		case err != nil:
			return err
		case item.Path == "":
			id = rootID
		case same:
			id = c.id
		default:
			id = r.volume.newID()
		}
		if err := r.place(tx, item, id); err != nil {
			return err
		}
		if err := r.volume.keepUnseen(tx, id, want.payload(tagContent)); err != nil {
			return err
		}
		return rewrite(tx, id, want)
	})
	if err == nil && c.linked {
		r.linked[item.id], r.taken[id] = id, true
	}
	return changed, err
}

// A counterpart is the node of the present that may become an item.
type counterpart struct {
	Item
	found bool
	// writable says that it has no name which the item lacked, and which a write would change too.
	writable bool
	// linked says that it or the item has several names.
	linked bool
}

// counterpartOf looks under the item's own path, and then under those of its other links.
func (r *restorer) counterpartOf(present State, item Item) (counterpart, error) {
	names, err := r.From.links(item)
	if err != nil {
		return counterpart{}, err
	}
	for _, name := range append([]string{item.Path}, names...) {
		now, err := present.Find(name)
		if err != nil && !fault.Is(err, fault.Damaged) && !errors.Is(err, syscall.ENOENT) {
			return counterpart{}, err
		}
		if err != nil || now.Kind != item.Kind || now.device != item.device || r.taken[now.id] {
			continue
		}
		others, err := present.links(now)
		foreign := slices.ContainsFunc(others, func(other string) bool {
			_, had := slices.BinarySearch(names, other)
			return !had
		})
		return counterpart{Item: now, found: true, writable: name == item.Path && !foreign, linked: len(names)+len(others) > 0}, err
	}
	return counterpart{linked: len(names) > 0}, nil
}

// becomes reports whether the counterpart is to become want. It must still have its
// place, and whatever want shares with it, as only that keeps those blocks from being swept.
func (c counterpart) becomes(present State, want Item) (bool, error) {
	if !c.found {
		return false, nil
	}
	now, err := present.Find(c.Path)
	lost := slices.ContainsFunc(want.records, func(r keyed) bool {
		_, t, suffix := splitKey(r.key)
		return t != tagTimes && bytes.Equal(r.payload, c.payload(t, suffix...)) && !bytes.Equal(r.payload, now.payload(t, suffix...))
	})
	if errors.Is(err, syscall.ENOENT) || err == nil && (now.id != c.id || lost) {
		return false, errOvertaken
	}
	return c.writable || want.equal(now), err
}

func (r *restorer) spot(tx *txn, at string) (s spot, err error) {
	parent, name := path.Split(at)
	dir, err := tx.resolve(parent)
	if err != nil {
		return s, err
	}
	if s.dir, err = tx.node(dir); err != nil {
		return s, err
	}
	if s.dirStat, err = r.volume.stored(s.dir); err != nil {
		return s, err
	}
	if s.name = name; s.dirStat.Kind != Directory {
		return s, syscall.ENOENT
	}
	s.occupant, s.taken, err = tx.child(dir, name)
	return s, err
}

// place gives a node the item's path.
func (r *restorer) place(tx *txn, item Item, id nodeID) error {
	if item.Path == "" {
		return nil
	}
	s, err := r.spot(tx, item.Path)
	switch {
	case err != nil || s.taken && s.occupant.node == id:
		return err
	case s.taken && s.occupant.kind == item.Kind && item.Kind != Directory:
		err = r.unlink(tx, s)
	case s.taken:
		err = r.moveAside(tx, s)
	}
	if err != nil {
		return err
	}
	n, err := tx.node(id)
	if err != nil {
		return err
	}
	l := link{node: id}
	if n.exists() {
		l.id = r.volume.newID()
	}
	return s.fill(tx, occupant{l, item.Kind})
}

// unlink empties a spot. Open files fare as after another member's delete.
func (r *restorer) unlink(tx *txn, s spot) error {
	_, err := r.volume.vacate(tx, s, s.occupant.kind == Directory)
	if !fault.Is(err, fault.Damaged) {
		return err
	}
	if full, listing := tx.hasChildren(s.occupant.node); listing != nil || full {
		return cmp.Or(listing, err)
	}
	_, err = tx.erase(s.occupant.node) // a malformed node must not stand in the way for good
	return err
}

func (r *restorer) moveAside(tx *txn, s spot) error {
	m := &merger{txn: tx, memberName: r.volume.cfg.MemberName}
	p, err := tx.place(s.occupant.link)
	if err != nil {
		return err
	}
	to, err := m.conflictPlace(p.parent, p.place, p.stamp)
	if err != nil {
		return err
	}
	return tx.put(p.placeKey(), tx.fresh(p.record, to.encode()))
}

// rewrite gives a node the item's attributes, times, content and xattrs, and no others.
func rewrite(tx *txn, id nodeID, item Item) error {
	all, err := tx.records(id, tagAttr, tagXattr)
	if err != nil {
		return err
	}
	old := map[string]record{}
	for _, r := range all {
		if _, t, _ := splitKey(r.key); t.describes() {
			old[string(r.key)] = r.record
		}
	}
	for _, want := range item.records {
		_, t, suffix := splitKey(want.key)
		key := id.key(t, suffix...)
		if r := old[string(key)]; !r.present() || !bytes.Equal(r.payload, want.payload) {
			tx.overwrite(key, r, want.payload)
		}
		delete(old, string(key))
	}
	for key := range old {
		tx.set([]byte(key), nil)
	}
	return nil
}

func (r *restorer) deleteOthers(ctx context.Context, top string) error {
	var others []string
	err := r.volume.Present(ctx).Walk(top, func(item Item, reading error) error {
		_, err := r.From.Find(item.Path)
		if errors.Is(err, syscall.ENOENT) && (reading == nil || fault.Is(reading, fault.Damaged)) {
			others = append(others, item.Path)
			return nil
		}
		return cmp.Or(reading, err)
	})
	if err != nil {
		return err
	}
	for _, other := range slices.Backward(others) {
		changed, err := r.apply(ctx, func(tx *txn) error { return r.remove(tx, other) })
		if err != nil {
			return err
		}
		if r.Done != nil && changed {
			r.Done(true)
		}
	}
	return nil
}

// remove leaves what has gone, or has got new children, meanwhile.
func (r *restorer) remove(tx *txn, at string) error {
	s, err := r.spot(tx, at)
	if err == nil && s.taken {
		err = r.unlink(tx, s)
	}
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTEMPTY) {
		return nil
	}
	return err
}
