package records

import (
	"bytes"
	"cmp"
	"fmt"
	"path"
	"slices"
	"unicode/utf8"

	"github.com/faustfs/faustfs/crypto"
)

// A loser is a node whose content on one side gave way to a later, concurrent one.
type loser struct {
	id   ID
	from View
}

// copyLoser keeps the losing content as a new file beside the winner. The copy's
// id and records follow from that content, so members who repair at once make
// the same copy.
func (m *merger) copyLoser(l loser) error {
	lost, err := l.from.Node(l.id)
	if err != nil {
		return err
	}
	hash := crypto.Sum(slices.Concat(lost.Content.Stamp.append(l.id[:]), lost.Content.Payload))
	id := ID(hash[:])
	if made, err := m.Node(id); err != nil || made.Exists() {
		return err
	}
	winner, err := m.Node(l.id)
	if err != nil {
		return err
	}
	beside := slices.Concat(winner.Places, lost.Places)
	if len(beside) == 0 {
		return ErrUnplaced
	}
	to, err := m.conflictPlace(beside[0].Parent, beside[0].Place, lost.Content.Stamp)
	if err != nil {
		return err
	}
	records, err := l.from.records(l.id, tagAttr, tagXattr)
	if err != nil {
		return err
	}
	for _, r := range records {
		if _, t, suffix := splitKey(r.key); t.describes() {
			m.set(id.key(t, suffix...), written(r.Value).encode())
		}
	}
	return m.move(Placed{Link: Link{Node: id}, Record: lost.Content}, to)
}

// separate leaves one link under a name that has several.
func (m *merger) separate(key []byte) error {
	occupants, err := m.occupants(key)
	if err != nil || len(occupants) < 2 {
		return err
	}
	rivals := make([]Placed, len(occupants))
	for n, o := range occupants {
		if rivals[n], err = m.Place(o.Link); err != nil {
			return err
		}
	}
	slices.SortFunc(rivals, precedence)
	keeper, other := rivals[0], rivals[1] // moving one edits the key, which brings the rest back here
	switch {
	case other.Kind == Directory:
		return m.absorb(keeper.Node, other.Node)
	case other.Node == keeper.Node:
		return m.put(other.placeKey(), Record{})
	}
	author, err := m.Content(other.Node)
	if err != nil {
		return err
	}
	if !author.Present() {
		author = other.Record
	}
	to, err := m.conflictPlace(other.Parent, other.Place, author.Stamp)
	if err != nil {
		return err
	}
	return m.move(other, to)
}

// precedence orders the claims to a name: directories by their ids, which no
// later move can change, and then other nodes, the latest first.
func precedence(a, b Placed) int {
	byID := cmp.Or(bytes.Compare(a.Node[:], b.Node[:]), bytes.Compare(a.id[:], b.id[:]))
	switch aDir, bDir := a.Kind == Directory, b.Kind == Directory; {
	case aDir && bDir:
		return byID
	case aDir:
		return -1
	case bDir:
		return 1
	}
	return cmp.Or(b.compare(a.Value), byID)
}

// absorb gives keeper the children and xattrs of other, and deletes other.
func (m *merger) absorb(keeper, other ID) error {
	var children []Link
	err := m.Children(other, 0, func(_ string, o Occupant) bool {
		children = append(children, o.Link)
		return true
	})
	if err != nil {
		return err
	}
	for _, child := range children {
		p, err := m.Place(child)
		if err != nil {
			return err
		}
		to := p.Place
		to.Parent = keeper
		if err := m.move(p, to); err != nil {
			return err
		}
	}
	xattrs, err := m.records(other, tagXattr, tagXattr)
	if err == nil {
		_, err = m.Erase(other)
	}
	for _, r := range xattrs {
		if err == nil {
			err = m.putIfAbsent(keeper.key(tagXattr, r.key[keyPrefix:]...), r.Value)
		}
	}
	return err
}

// conflictPlace finds a free name in dir that shows whose version of p it is.
func (m *merger) conflictPlace(dir ID, p Place, s Stamp) (Place, error) {
	label := fmt.Sprintf(".conflict-%s-%s", m.memberName(s.actor), s.time().UTC().Format("20060102-150405"))
	for n := 1; ; n++ {
		numbered := label
		if n > 1 {
			numbered = fmt.Sprintf("%s-%d", label, n)
		}
		name := labelled(p.Name, numbered, p.Kind)
		if _, taken, err := m.Child(dir, name); err != nil || !taken {
			return Place{Parent: dir, Name: name, Kind: p.Kind, conflict: true}, err
		}
	}
}

// labelled puts label before the extension, so that programs still open the
// file, and shortens the rest to fit.
func labelled(name, label string, kind Kind) string {
	extension := path.Ext(name)
	if kind == Directory || extension == name || len(extension) > 16 {
		extension = ""
	}
	stem := name[:len(name)-len(extension)]
	if room := MaxName - len(label) - len(extension); len(stem) > room {
		for back := 0; back < utf8.UTFMax-1 && !utf8.RuneStart(stem[room]); back++ {
			room--
		}
		stem = stem[:room]
	}
	return stem + label + extension
}
