package records

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
)

// An agenda lists what the edits so far may have broken.
type agenda struct {
	noted    int // edits that have been looked at
	unmended []ID
	queued   map[ID]bool // false for those that have been
	moved    []ID        // directories
	undone   map[ID]bool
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
	m.queued, m.undone = map[ID]bool{}, map[ID]bool{}
	joined := len(m.Edits)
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
			m.repaired = m.repaired || len(m.Edits) > joined
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// note puts the latest edits on the agenda.
func (m *merger) note() error {
	for ; m.noted < len(m.Edits); m.noted++ {
		e := m.Edits[m.noted]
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
			if o.Kind == Directory {
				m.moved = append(m.moved, o.Node)
			}
		}
	}
	return nil
}

func (m *merger) enqueue(id ID) {
	if id != RootID && !m.queued[id] {
		m.queued[id] = true
		m.unmended = append(m.unmended, id)
	}
}

// mend makes a node that may be partly deleted either whole or gone.
func (m *merger) mend(id ID) error {
	m.queued[id] = false
	n, err := m.Node(id)
	if err != nil {
		return err
	}
	var holders []holder
	for _, s := range m.sides {
		theirs, err := s.Node(id)
		if err != nil {
			return err
		}
		if theirs.Exists() || len(theirs.Places) > 0 {
			holders = append(holders, holder{s.View, theirs})
		}
	}
	stays, err := m.stays(n, holders)
	if err != nil {
		return err
	}
	if !stays {
		_, err := m.Erase(id)
		return err
	}
	before := len(m.Edits)
	if err := m.restore(n, holders); err != nil {
		return err
	}
	if len(m.Edits) == before && !n.whole() {
		return m.complete(n)
	}
	for _, p := range n.Places { // restored ones bring the node back here
		parent, err := m.Place(Link{Node: p.Parent})
		if err != nil {
			return err
		}
		if !parent.Present() {
			m.enqueue(p.Parent)
		}
	}
	return nil
}

// A holder is a side that has a node.
type holder struct {
	view View
	node *Node
}

// stays decides whether a node outlives what was deleted of it: an edit, a
// rename or a child beats a delete, and times alone do not.
func (m *merger) stays(n *Node, holders []holder) (bool, error) {
	if len(n.Places) > 0 {
		return true, nil
	}
	if found, err := m.HasChildren(n.ID); found || err != nil {
		return found, err
	}
	if len(holders) < 2 {
		xattrs, err := m.records(n.ID, tagXattr, tagXattr)
		return n.attr.Present() || n.Content.Present() || len(xattrs) > 0, err
	}
	// Each side removed some of the links. The file goes if both had seen its content.
	seen := n.Content.Stamp.append(nil)
	return n.attr.Present() && slices.ContainsFunc(holders, func(h holder) bool { return !bytes.Equal(h.node.unlinked.Payload, seen) }), nil
}

// restore writes back what the other side's delete took from a node that stays.
func (m *merger) restore(n *Node, holders []holder) error {
	for _, h := range holders {
		if len(holders) == 2 && h.node.Content.compare(n.Content.Value) != 0 {
			continue
		}
		records, err := h.view.records(n.ID, tagAttr, tagXattr)
		if err != nil {
			return err
		}
		for _, r := range records {
			_, t, _ := splitKey(r.key)
			if t == tagPlace && len(n.Places) > 0 || t != tagPlace && len(holders) == 2 {
				continue
			}
			if err := m.putIfAbsent(r.key, r.Value); err != nil {
				return err
			}
		}
	}
	return nil
}

// complete makes up what neither side has of a node that stays, as when the rest lay
// in a part of a tree that cannot be read. Without a place, it goes to the root.
func (m *merger) complete(n *Node) error {
	a, latest := Attr{Kind: Regular, Mode: 0o644}, cmp.Or(n.Content.Stamp, n.attr.Stamp)
	var child Link
	err := m.Children(n.ID, 0, func(_ string, o Occupant) bool {
		a, child = Attr{Kind: Directory, Mode: 0o755}, o.Link
		return false
	})
	if err != nil {
		return err
	}
	if len(n.Places) > 0 {
		a.Kind, latest = n.Places[0].Kind, n.Places[0].Stamp
	} else if p, err := m.Place(child); err == nil && p.Present() {
		latest = p.Stamp
	}
	if stored, err := decodeAttr(n.attr.Payload); err == nil {
		a = stored
	}
	at := TimeOf(latest.time())
	err = errors.Join(m.putIfAbsent(n.ID.key(tagAttr), Value{latest, a.encode()}), m.putIfAbsent(n.ID.key(tagTimes), Value{latest, times{at, at}.encode()}))
	if a.Kind.HasContent() && err == nil {
		err = m.putIfAbsent(n.ID.key(tagContent), Value{latest, content.Inline(nil).Encode()})
	}
	if len(n.Places) > 0 || err != nil {
		return err
	}
	to, err := m.conflictPlace(RootID, Place{Name: "found", Kind: a.Kind}, latest)
	if err != nil {
		return err
	}
	return m.put(Link{Node: n.ID}.placeKey(), written(Value{latest, to.encode()}))
}

func (m *merger) putIfAbsent(key []byte, v Value) error {
	if now, err := m.record(key); err != nil || now.Present() {
		return err
	}
	return m.put(key, written(v))
}

// move gives a link another place under its original stamp, so that a member's
// own rename beats the repair.
func (m *merger) move(p Placed, to Place) error {
	return m.put(p.placeKey(), written(Value{Stamp: p.Stamp, Payload: to.encode()}))
}

// breakCycle undoes the latest move of a cycle above dir. If no side has a move
// left to undo, the directory goes to the root under a conflict name.
func (m *merger) breakCycle(dir ID) error {
	if p, err := m.Place(Link{Node: dir}); err != nil || !p.Present() {
		return err
	}
	cycle, circular, err := m.ancestry(Link{Node: dir})
	if err != nil || !circular {
		return err
	}
	slices.SortFunc(cycle, func(a, b Placed) int { return b.compare(a.Value) })
	for _, p := range cycle {
		for _, s := range m.sides {
			before, err := s.Place(p.Link)
			if err != nil {
				return err
			}
			if before.Present() && before.Parent != p.Parent && !m.undone[p.Node] {
				m.undone[p.Node] = true
				return m.put(p.placeKey(), written(before.Value))
			}
		}
	}
	latest := cycle[0]
	to, err := m.conflictPlace(RootID, latest.Place, latest.Stamp)
	if err != nil {
		return err
	}
	return m.move(latest, to)
}
