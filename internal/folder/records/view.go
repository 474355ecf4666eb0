package records

import (
	"slices"
	"strings"
	"time"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// ErrUnplaced is the error for a node that something names, and that is not there.
var ErrUnplaced = fault.New(fault.Damaged, "the volume's tree holds a node with no place")

// A View reads the records of one state of the folder.
type View struct {
	Map    *tree.Map
	Loader tree.Loader
}

// ViewOf returns the state that a snapshot's root names.
func ViewOf(l tree.Loader, root tree.Ref) View { return View{tree.NewMap(root), l} }

func (v View) record(key []byte) (Record, error) {
	data, err := v.Map.Get(v.Loader, key)
	if err != nil {
		return Record{}, err
	}
	return decodeRecord(data)
}

// A keyed is a record with its key.
type keyed struct {
	key []byte
	Record
}

// records returns a node's records whose tags lie in [first, last].
func (v View) records(id ID, first, last tag) ([]keyed, error) {
	var all []keyed
	err := v.Map.Each(v.Loader, id.key(first), id.key(last+1), func(e tree.Entry) (bool, error) {
		if tagOf(e.Key).derived() {
			return true, nil
		}
		r, err := decodeRecord(e.Value)
		all = append(all, keyed{e.Key, r})
		return true, err
	})
	return all, err
}

// A Placed is a link with its place.
type Placed struct {
	Link
	Place
	Record
}

// A Node is all of a node's records but its xattrs.
type Node struct {
	ID                             ID
	attr, times, Content, unlinked Record
	Places                         []Placed
	subdirs                        uint32
	changed                        int64 // the latest stamp
}

// Exists is false for a node that has been deleted, or never made.
func (n *Node) Exists() bool { return n.attr.Present() || n.ID == RootID }

// Kind returns what the node's attributes say that it is, or 0 if they cannot be decoded.
func (n *Node) Kind() Kind {
	if a, err := decodeAttr(n.attr.Payload); err == nil {
		return a.Kind
	}
	return 0
}

// whole reports whether a node other than the root has all the records that it needs.
func (n *Node) whole() bool {
	return n.attr.Present() && n.times.Present() && len(n.Places) > 0 && (n.Content.Present() || !n.Places[0].Kind.HasContent())
}

// Node reads a node, which need not exist.
func (v View) Node(id ID) (*Node, error) {
	n := &Node{ID: id}
	return n, v.Map.Each(v.Loader, id.key(tagAttr), id.key(tagPlace+1), func(e tree.Entry) (bool, error) { return true, n.add(e) })
}

func (n *Node) add(e tree.Entry) error {
	_, t, suffix := splitKey(e.Key)
	if t == tagSubdirs {
		n.subdirs = codec.NewReader(e.Value).Uint32()
		return nil
	}
	r, err := decodeRecord(e.Value)
	if err != nil {
		return err
	}
	n.changed = max(n.changed, r.Stamp.nanos)
	switch t {
	case tagAttr:
		n.attr = r
	case tagTimes:
		n.times = r
	case tagContent:
		n.Content = r
	case tagUnlinked:
		n.unlinked = r
	case tagPlace:
		p, err := decodePlace(r.Payload)
		n.Places = append(n.Places, Placed{linkOf(n.ID, suffix), p, r})
		return err
	default:
	}
	return nil
}

// Place returns where a link is. The result's record is absent if it is nowhere.
func (v View) Place(l Link) (Placed, error) {
	r, err := v.record(l.placeKey())
	if err != nil || !r.Present() {
		return Placed{Link: l}, err
	}
	p, err := decodePlace(r.Payload)
	return Placed{l, p, r}, err
}

func (v View) occupants(key []byte) ([]Occupant, error) {
	data, err := v.Map.Get(v.Loader, key)
	if err != nil {
		return nil, err
	}
	return decodeOccupants(data)
}

// Child looks a name up in a directory.
func (v View) Child(dir ID, name string) (Occupant, bool, error) {
	occupants, err := v.occupants(dir.entryKey(name))
	if err != nil || len(occupants) == 0 {
		return Occupant{}, false, err
	}
	return occupants[0], true, nil
}

// Children visits a directory's links from a cookie on, until visit returns false.
func (v View) Children(dir ID, from Cookie, visit func(name string, o Occupant) bool) error {
	return v.Map.Each(v.Loader, dir.cookieKey(from), dir.key(tagEntry+1), func(e tree.Entry) (bool, error) {
		_, _, suffix := splitKey(e.Key)
		occupants, err := decodeOccupants(e.Value)
		if name := nameOfEntry(suffix); err == nil && CheckName(name) == nil {
			return !slices.ContainsFunc(occupants, func(o Occupant) bool { return !visit(name, o) }), nil
		}
		return true, err
	})
}

// HasChildren reports whether a directory is not empty.
func (v View) HasChildren(dir ID) (found bool, err error) {
	err = v.Children(dir, 0, func(string, Occupant) bool {
		found = true
		return false
	})
	return found, err
}

// ancestry returns the places from l up to the root. If they run in a circle it
// returns just the circle.
func (v View) ancestry(l Link) (chain []Placed, circular bool, err error) {
	seen := map[ID]int{}
	for l.Node != RootID {
		if at, ok := seen[l.Node]; ok {
			return chain[at:], true, nil
		}
		p, err := v.Place(l)
		if err != nil {
			return nil, false, err
		}
		if !p.Present() {
			return nil, false, ErrUnplaced
		}
		seen[l.Node] = len(chain)
		chain, l = append(chain, p), Link{Node: p.Parent}
	}
	return chain, false, nil
}

// Path returns the path of a link, from the root and without a leading slash.
func (v View) Path(l Link) (string, error) {
	chain, _, err := v.ancestry(l)
	names := make([]string, len(chain))
	for n, p := range chain {
		names[len(chain)-1-n] = p.Name
	}
	return strings.Join(names, "/"), err
}

// PathOf returns one of a node's paths, if it has any and they can be read.
func (v View) PathOf(id ID) (string, bool) {
	n, err := v.Node(id)
	if err != nil || len(n.Places) == 0 {
		return "", false
	}
	path, err := v.Path(n.Places[0].Link)
	return path, err == nil
}

// Excerpt returns the records of a node and of all directories above it, so that
// keeping them holds no other file. If it cannot read them, it returns the whole state.
func (v View) Excerpt(id ID) *tree.Map {
	part, met := tree.NewMap(tree.Ref{}), map[ID]bool{RootID: true}
	for queue := []ID{id}; len(queue) > 0; {
		if id = pop(&queue); met[id] {
			continue
		}
		met[id] = true
		records, err := v.records(id, tagAttr, tagXattr)
		if err != nil {
			return v.Map
		}
		for _, r := range records {
			part.Set(r.key, r.encode())
			if tagOf(r.key) == tagPlace {
				p, _ := decodePlace(r.Payload) // a repair reports it
				queue = append(queue, p.Parent)
			}
		}
	}
	return part
}

// Meta is what the records say of a node, in the terms of stat(2).
type Meta struct {
	Attr
	Links               uint32
	Size                int64
	Stored              int64 // Size, less the holes
	Atime, Mtime, Ctime Time
}

// Meta decodes the records of an existing node. The root has some by default.
func (tx *Txn) Meta(n *Node) (m Meta, err error) {
	m = tx.copy.author.Defaults
	m.Links = uint32(len(n.Places))
	if n.changed != 0 {
		m.Ctime = TimeOf(time.Unix(0, n.changed))
	}
	if n.attr.Present() {
		m.Attr, err = decodeAttr(n.attr.Payload)
	}
	if n.times.Present() && err == nil {
		var t times
		t, err = decodeTimes(n.times.Payload)
		m.Atime, m.Mtime = t.atime, t.mtime
	}
	if m.Kind == Directory {
		m.Links, m.Size = 2+n.subdirs, 4096
	} else if m.Kind.HasContent() && err == nil {
		var c content.Content
		c, err = content.Decode(n.Content.Payload)
		m.Size, m.Stored = c.Size, c.Stored
	}
	return m, err
}

// Xattrs returns the names of a node's extended attributes.
func (v View) Xattrs(id ID) (names []string, err error) {
	all, err := v.records(id, tagXattr, tagXattr)
	for _, x := range all {
		names = append(names, string(x.key[keyPrefix:]))
	}
	return names, err
}

// Content returns the record with a node's content.
func (v View) Content(id ID) (Record, error) { return v.record(id.key(tagContent)) }

// Xattr returns the record of an extended attribute. Its payload is a content.
func (v View) Xattr(id ID, name string) (Record, error) { return v.record(id.xattrKey(name)) }
