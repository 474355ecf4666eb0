package volume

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
	id   nodeID
	from view
}

// copyLoser keeps the losing content as a new file beside the winner. The copy's
// id and records follow from that content, so members who repair at once make
// the same copy.
func (m *merger) copyLoser(l loser) error {
	lost, err := l.from.node(l.id)
	if err != nil {
		return err
	}
	hash := crypto.Sum(slices.Concat(lost.content.stamp.append(l.id[:]), lost.content.payload))
	id := nodeID(hash[:])
	if made, err := m.node(id); err != nil || made.exists() {
		return err
	}
	winner, err := m.node(l.id)
	if err != nil {
		return err
	}
	beside := slices.Concat(winner.places, lost.places)
	if len(beside) == 0 {
		return errUnplaced
	}
	to, err := m.conflictPlace(beside[0].parent, beside[0].place, lost.content.stamp)
	if err != nil {
		return err
	}
	records, err := l.from.records(l.id, tagAttr, tagXattr)
	if err != nil {
		return err
	}
	for _, r := range records {
		if _, t, suffix := splitKey(r.key); t <= tagContent || t == tagXattr {
			m.set(id.key(t, suffix...), written(r.value).encode())
		}
	}
	return m.move(placed{link: link{node: id}, record: lost.content}, to)
}

// separate leaves one link under a name that has several.
func (m *merger) separate(key []byte) error {
	occupants, err := m.occupants(key)
	if err != nil || len(occupants) < 2 {
		return err
	}
	rivals := make([]placed, len(occupants))
	for n, o := range occupants {
		if rivals[n], err = m.place(o.link); err != nil {
			return err
		}
	}
	slices.SortFunc(rivals, precedence)
	keeper, other := rivals[0], rivals[1] // moving one edits the key, which brings the rest back here
	switch {
	case other.kind == Directory:
		return m.absorb(keeper.node, other.node)
	case other.node == keeper.node:
		return m.put(other.placeKey(), record{})
	}
	author, err := m.record(other.node.key(tagContent))
	if err != nil {
		return err
	}
	if !author.present() {
		author = other.record
	}
	to, err := m.conflictPlace(other.parent, other.place, author.stamp)
	if err != nil {
		return err
	}
	return m.move(other, to)
}

// precedence orders the claims to a name: directories by their ids, which no
// later move can change, and then other nodes, the latest first.
func precedence(a, b placed) int {
	byID := cmp.Or(bytes.Compare(a.node[:], b.node[:]), bytes.Compare(a.id[:], b.id[:]))
	switch aDir, bDir := a.kind == Directory, b.kind == Directory; {
	case aDir && bDir:
		return byID
	case aDir:
		return -1
	case bDir:
		return 1
	}
	return cmp.Or(b.compare(a.value), byID)
}

// absorb gives keeper the children and xattrs of other, and deletes other.
func (m *merger) absorb(keeper, other nodeID) error {
	var children []link
	err := m.children(other, 0, func(_ string, o occupant) bool {
		children = append(children, o.link)
		return true
	})
	if err != nil {
		return err
	}
	for _, child := range children {
		p, err := m.place(child)
		if err != nil {
			return err
		}
		to := p.place
		to.parent = keeper
		if err := m.move(p, to); err != nil {
			return err
		}
	}
	records, err := m.erase(other)
	for _, r := range records {
		if _, t, name := splitKey(r.key); t == tagXattr && err == nil {
			err = m.putIfAbsent(keeper.key(t, name...), r.value)
		}
	}
	return err
}

// conflictPlace finds a free name in dir that shows whose version of p it is.
func (m *merger) conflictPlace(dir nodeID, p place, s stamp) (place, error) {
	label := fmt.Sprintf(".conflict-%s-%s", m.memberName(s.actor), s.time().UTC().Format("20060102-150405"))
	for n := 1; ; n++ {
		numbered := label
		if n > 1 {
			numbered = fmt.Sprintf("%s-%d", label, n)
		}
		name := labelled(p.name, numbered, p.kind)
		if _, taken, err := m.child(dir, name); err != nil || !taken {
			return place{parent: dir, name: name, kind: p.kind, conflict: true}, err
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
