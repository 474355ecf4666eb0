package volume

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
)

// An agenda lists what the edits so far may have broken.
type agenda struct {
	noted    int // edits that have been looked at
	unmended []nodeID
	queued   map[nodeID]bool // false for those that have been
	moved    []nodeID        // directories
	undone   map[nodeID]bool
	losers   []loser
	crowded  [][]byte // keys of names with several links
}

func pop[T any](queue *[]T) T {
	first := (*queue)[0]
	*queue = (*queue)[1:]
	return first
}

// repair edits the join until it is a tree. Each kind of repair relies on those
// before it having nothing left to do.
func (m *merger) repair() error {
	m.queued, m.undone = map[nodeID]bool{}, map[nodeID]bool{}
	joined := len(m.edits)
	for steps := 0; ; steps++ {
		err := m.note()
		switch {
		case err != nil:
		case steps > 64*(len(m.queued)+joined+1): // only sides that were not sound trees come to this
			err = fault.New(fault.Damaged, "a member's tree cannot be repaired")
		case len(m.unmended) > 0:
			err = m.mend(pop(&m.unmended))
		case len(m.moved) > 0:
			err = m.breakCycle(pop(&m.moved))
		case len(m.losers) > 0:
			err = m.copyLoser(pop(&m.losers))
		case len(m.crowded) > 0:
			err = m.separate(pop(&m.crowded))
		default:
			m.repaired = m.repaired || len(m.edits) > joined
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// note puts the latest edits on the agenda.
func (m *merger) note() error {
	for ; m.noted < len(m.edits); m.noted++ {
		e := m.edits[m.noted]
		id, t, _ := splitKey(e.Key)
		if !t.derived() {
			m.enqueue(id)
		}
		if t != tagEntry {
			continue
		}
		occupants, err := decodeOccupants(e.Value)
		if err != nil {
			return err
		}
		if len(occupants) > 1 {
			m.crowded = append(m.crowded, e.Key)
		}
		for _, o := range occupants {
			if o.kind == Directory {
				m.moved = append(m.moved, o.node)
			}
		}
	}
	return nil
}

func (m *merger) enqueue(id nodeID) {
	if id != rootID && !m.queued[id] {
		m.queued[id] = true
		m.unmended = append(m.unmended, id)
	}
}

// mend makes a node that may be partly deleted either whole or gone.
func (m *merger) mend(id nodeID) error {
	m.queued[id] = false
	n, err := m.node(id)
	if err != nil {
		return err
	}
	var holders []holder
	for _, s := range m.sides {
		theirs, err := s.node(id)
		if err != nil {
			return err
		}
		if theirs.exists() || len(theirs.places) > 0 {
			holders = append(holders, holder{s.view, theirs})
		}
	}
	stays, err := m.stays(n, holders)
	if err != nil {
		return err
	}
	if !stays {
		_, err := m.erase(id)
		return err
	}
	before := len(m.edits)
	if err := m.restore(n, holders); err != nil {
		return err
	}
	if len(m.edits) == before && !n.whole() {
		return m.complete(n)
	}
	for _, p := range n.places { // restored ones bring the node back here
		parent, err := m.place(link{node: p.parent})
		if err != nil {
			return err
		}
		if !parent.present() {
			m.enqueue(p.parent)
		}
	}
	return nil
}

// A holder is a side that has a node.
type holder struct {
	view view
	node *node
}

// stays decides whether a node outlives what was deleted of it: an edit, a
// rename or a child beats a delete, and times alone do not.
func (m *merger) stays(n *node, holders []holder) (bool, error) {
	if len(n.places) > 0 {
		return true, nil
	}
	if found, err := m.hasChildren(n.id); found || err != nil {
		return found, err
	}
	if len(holders) < 2 {
		xattrs, err := m.records(n.id, tagXattr, tagXattr)
		return n.attr.present() || n.content.present() || len(xattrs) > 0, err
	}
	// Each side removed some of the links. The file goes if both had seen its content.
	seen := n.content.stamp.append(nil)
	return n.attr.present() && slices.ContainsFunc(holders, func(h holder) bool { return !bytes.Equal(h.node.unlinked.payload, seen) }), nil
}

// restore writes back what the other side's delete took from a node that stays.
func (m *merger) restore(n *node, holders []holder) error {
	for _, h := range holders {
		if len(holders) == 2 && h.node.content.compare(n.content.value) != 0 {
			continue
		}
		records, err := h.view.records(n.id, tagAttr, tagXattr)
		if err != nil {
			return err
		}
		for _, r := range records {
			_, t, _ := splitKey(r.key)
			if t == tagPlace && len(n.places) > 0 || t != tagPlace && len(holders) == 2 {
				continue
			}
			if err := m.putIfAbsent(r.key, r.value); err != nil {
				return err
			}
		}
	}
	return nil
}

// complete makes up what neither side has of a node that stays, as when the rest lay
// in a part of a tree that cannot be read. Without a place, it goes to the root.
func (m *merger) complete(n *node) error {
	a, latest := Attr{Kind: Regular, Mode: 0o644}, cmp.Or(n.content.stamp, n.attr.stamp)
	var child link
	err := m.children(n.id, 0, func(_ string, o occupant) bool {
		a, child = Attr{Kind: Directory, Mode: 0o755}, o.link
		return false
	})
	if err != nil {
		return err
	}
	if len(n.places) > 0 {
		a.Kind, latest = n.places[0].kind, n.places[0].stamp
	} else if p, err := m.place(child); err == nil && p.present() {
		latest = p.stamp
	}
	if stored, err := decodeAttr(n.attr.payload); err == nil {
		a = stored
	}
	at := TimeOf(latest.time())
	err = errors.Join(m.putIfAbsent(n.id.key(tagAttr), value{latest, a.encode()}), m.putIfAbsent(n.id.key(tagTimes), value{latest, times{at, at}.encode()}))
	if a.Kind.hasContent() && err == nil {
		err = m.putIfAbsent(n.id.key(tagContent), value{latest, content{}.encode()})
	}
	if len(n.places) > 0 || err != nil {
		return err
	}
	to, err := m.conflictPlace(rootID, place{name: "found", kind: a.Kind}, latest)
	if err != nil {
		return err
	}
	return m.put(link{node: n.id}.placeKey(), written(value{latest, to.encode()}))
}

func (m *merger) putIfAbsent(key []byte, v value) error {
	if now, err := m.record(key); err != nil || now.present() {
		return err
	}
	return m.put(key, written(v))
}

// move gives a link another place under its original stamp, so that a member's
// own rename beats the repair.
func (m *merger) move(p placed, to place) error {
	return m.put(p.placeKey(), written(value{stamp: p.stamp, payload: to.encode()}))
}

// breakCycle undoes the latest move of a cycle above dir. If no side has a move
// left to undo, the directory goes to the root under a conflict name.
func (m *merger) breakCycle(dir nodeID) error {
	if p, err := m.place(link{node: dir}); err != nil || !p.present() {
		return err
	}
	cycle, circular, err := m.ancestry(link{node: dir})
	if err != nil || !circular {
		return err
	}
	slices.SortFunc(cycle, func(a, b placed) int { return b.compare(a.value) })
	for _, p := range cycle {
		for _, s := range m.sides {
			before, err := s.place(p.link)
			if err != nil {
				return err
			}
			if before.present() && before.parent != p.parent && !m.undone[p.node] {
				m.undone[p.node] = true
				return m.put(p.placeKey(), written(before.value))
			}
		}
	}
	latest := cycle[0]
	to, err := m.conflictPlace(rootID, latest.place, latest.stamp)
	if err != nil {
		return err
	}
	return m.move(latest, to)
}
