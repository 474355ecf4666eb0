package volume

import (
	"slices"
	"strings"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

var errUnplaced = fault.New(fault.Damaged, "the volume's tree holds a node with no place")

// A view reads the records of one state of the folder.
type view struct {
	state  *tree.Map
	loader tree.Loader
}

// scan is tree.Map.Scan for visitors that can fail.
func (v view) scan(from, to []byte, visit func(tree.Entry) (more bool, err error)) error {
	var failure error
	err := v.state.Scan(v.loader, from, to, func(e tree.Entry) (more bool) {
		more, failure = visit(e)
		return more && failure == nil
	})
	if err != nil {
		return err
	}
	return failure
}

func (v view) record(key []byte) (record, error) {
	data, err := v.state.Get(v.loader, key)
	if err != nil {
		return record{}, err
	}
	return decodeRecord(data)
}

// A keyed is a record with its key.
type keyed struct {
	key []byte
	record
}

// records returns a node's records whose tags lie in [first, last].
func (v view) records(id nodeID, first, last tag) ([]keyed, error) {
	var all []keyed
	err := v.scan(id.key(first), id.key(last+1), func(e tree.Entry) (bool, error) {
		if _, t, _ := splitKey(e.Key); t.derived() {
			return true, nil
		}
		r, err := decodeRecord(e.Value)
		all = append(all, keyed{e.Key, r})
		return true, err
	})
	return all, err
}

// A placed is a link with its place.
type placed struct {
	link
	place
	record
}

// A node is all of a node's records but its xattrs.
type node struct {
	id                             nodeID
	attr, times, content, unlinked record
	places                         []placed
	subdirs                        uint32
	changed                        int64 // the latest stamp
}

func (n *node) exists() bool { return n.attr.present() || n.id == rootID }

// whole reports whether a node other than the root has all the records that it needs.
func (n *node) whole() bool {
	return n.attr.present() && n.times.present() && len(n.places) > 0 && (n.content.present() || !n.places[0].kind.hasContent())
}

func (v view) node(id nodeID) (*node, error) {
	n := &node{id: id}
	return n, v.scan(id.key(tagAttr), id.key(tagPlace+1), func(e tree.Entry) (bool, error) { return true, n.add(e) })
}

func (n *node) add(e tree.Entry) error {
	_, t, suffix := splitKey(e.Key)
	if t == tagSubdirs {
		n.subdirs = codec.NewReader(e.Value).Uint32()
		return nil
	}
	r, err := decodeRecord(e.Value)
	if err != nil {
		return err
	}
	n.changed = max(n.changed, r.stamp.nanos)
	switch t {
	case tagAttr:
		n.attr = r
	case tagTimes:
		n.times = r
	case tagContent:
		n.content = r
	case tagUnlinked:
		n.unlinked = r
	case tagPlace:
		p, err := decodePlace(r.payload)
		n.places = append(n.places, placed{linkOf(n.id, suffix), p, r})
		return err
	default:
	}
	return nil
}

// place returns where a link is. The result's record is absent if it is nowhere.
func (v view) place(l link) (placed, error) {
	r, err := v.record(l.placeKey())
	if err != nil || !r.present() {
		return placed{link: l}, err
	}
	p, err := decodePlace(r.payload)
	return placed{l, p, r}, err
}

func (v view) occupants(key []byte) ([]occupant, error) {
	data, err := v.state.Get(v.loader, key)
	if err != nil {
		return nil, err
	}
	return decodeOccupants(data)
}

// child looks a name up in a directory.
func (v view) child(dir nodeID, name string) (occupant, bool, error) {
	occupants, err := v.occupants(dir.entryKey(name))
	if err != nil || len(occupants) == 0 {
		return occupant{}, false, err
	}
	return occupants[0], true, nil
}

// children visits a directory's links from a cookie on, until visit returns false.
func (v view) children(dir nodeID, from Cookie, visit func(name string, o occupant) bool) error {
	return v.scan(dir.cookieKey(from), dir.key(tagEntry+1), func(e tree.Entry) (bool, error) {
		_, _, suffix := splitKey(e.Key)
		occupants, err := decodeOccupants(e.Value)
		if name := nameOfEntry(suffix); err == nil && checkName(name) == nil {
			return !slices.ContainsFunc(occupants, func(o occupant) bool { return !visit(name, o) }), nil
		}
		return true, err
	})
}

func (v view) hasChildren(dir nodeID) (found bool, err error) {
	err = v.children(dir, 0, func(string, occupant) bool {
		found = true
		return false
	})
	return found, err
}

// ancestry returns the places from l up to the root. If they run in a circle it
// returns just the circle.
func (v view) ancestry(l link) (chain []placed, circular bool, err error) {
	seen := map[nodeID]int{}
	for l.node != rootID {
		if at, ok := seen[l.node]; ok {
			return chain[at:], true, nil
		}
		p, err := v.place(l)
		if err != nil {
			return nil, false, err
		}
		if !p.present() {
			return nil, false, errUnplaced
		}
		seen[l.node] = len(chain)
		chain, l = append(chain, p), link{node: p.parent}
	}
	return chain, false, nil
}

// path returns the path of a link, from the root and without a leading slash.
func (v view) path(l link) (string, error) {
	chain, _, err := v.ancestry(l)
	names := make([]string, len(chain))
	for n, p := range chain {
		names[len(chain)-1-n] = p.name
	}
	return strings.Join(names, "/"), err
}
