package volume

import (
	"bytes"
	"cmp"
	"context"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
)

// A State is the folder at one moment, read by path. Paths start at the root,
// have no leading slash, and follow no symlinks.
type State struct{ view view }

// StateOf returns the state that a snapshot's root names.
func StateOf(l tree.Loader, root tree.Ref) State { return State{view{tree.NewMap(root), l}} }

// Present returns the volume as it is now, but for data that is not yet sealed.
func (v *Volume) Present(ctx context.Context) State { return State{v.snapshot(ctx)} }

// Combine merges snapshots, to be looked at. The loader's source takes the new nodes.
func Combine(l tree.Loader, snapshots []Snapshot, memberName func(roster.Actor) string) (all Snapshot, err error) {
	for _, s := range snapshots {
		switch {
		case err != nil, all.Clock.Covers(s.Clock):
		case s.Clock.Covers(all.Clock):
			all = s
		default:
			all, err = mergeSnapshots(l, all, s, roster.Actor{1}, memberName)
		}
	}
	return all, err
}

// An Item is one node of a State, under one of its paths.
type Item struct {
	Path string
	Kind Kind
	Size int64
	// Author and Written say who last wrote the content, or last changed a node that has none.
	Author  roster.Actor
	Written time.Time

	id      nodeID
	device  uint32
	places  int
	records []keyed // those that describe it
}

// describes tells the records that make up a node from those about its names and its ctime.
func (t tag) describes() bool { return t <= tagContent || t == tagXattr }

func (s State) item(id nodeID, at string) (Item, error) {
	item := Item{Path: at, Kind: Directory, id: id}
	all, err := s.view.records(id, tagAttr, tagXattr)
	var latest stamp
	var written *stamp
	for _, r := range all {
		_, t, _ := splitKey(r.key)
		if t.describes() {
			item.records = append(item.records, r)
		} else if t == tagPlace {
			item.places++
		}
		if r.stamp.nanos > latest.nanos {
			latest = r.stamp
		}
		if t == tagAttr && err == nil {
			var a Attr
			a, err = decodeAttr(r.payload)
			item.Kind, item.device = a.Kind, a.Device
		} else if t == tagContent && err == nil {
			var c content
			c, err = decodeContent(r.payload)
			item.Size, written = c.size, &r.stamp
		}
	}
	if written != nil {
		latest = *written
	}
	if item.Author, item.Written = latest.actor, latest.time(); err == nil && len(all) == 0 && id != rootID {
		err = errUnplaced
	}
	return item, err
}

// Find returns the item at a path, or syscall.ENOENT.
func (s State) Find(path string) (Item, error) {
	id, err := s.view.resolve(path)
	if err != nil {
		return Item{Path: path}, err
	}
	return s.item(id, path)
}

// An Edition tells one node, with one content, from all others.
type Edition struct {
	node    nodeID
	written stamp
}

// Edition returns the item's, whatever its path.
func (i Item) Edition() Edition { return Edition{i.id, stamp{i.Written.UnixNano(), i.Author}} }

// Trace is Find, and also hashes the places that lead to the item. Every move
// changes that hash for good, even one that is undone.
func (s State) Trace(path string) (Item, crypto.Hash, error) {
	var places []byte
	id := rootID
	for name := range strings.FieldsFuncSeq(path, func(c rune) bool { return c == '/' }) {
		o, found, err := s.view.child(id, name)
		if err != nil || !found {
			return Item{Path: path}, crypto.Hash{}, cmp.Or(err, error(syscall.ENOENT))
		}
		r, err := s.view.record(o.placeKey())
		if err != nil {
			return Item{Path: path}, crypto.Hash{}, err
		}
		id, places = o.node, append(places, r.encode()...)
	}
	item, err := s.item(id, path)
	return item, crypto.Sum(places), err
}

// payload returns that of one of the item's records, or nil.
func (i Item) payload(t tag, suffix ...byte) []byte {
	if n, ok := slices.BinarySearchFunc(i.records, i.id.key(t, suffix...), func(r keyed, key []byte) int { return bytes.Compare(r.key, key) }); ok {
		return i.records[n].payload
	}
	return nil
}

// equal reports whether two items have the same attributes, times, content and xattrs.
func (i Item) equal(j Item) bool {
	return slices.EqualFunc(i.records, j.records, func(a, b keyed) bool {
		return bytes.Equal(a.key[len(i.id):], b.key[len(j.id):]) && bytes.Equal(a.payload, b.payload)
	})
}

// links returns the sorted paths of an item that has several.
func (s State) links(item Item) (paths []string, err error) {
	if item.places < 2 || item.Kind == Directory {
		return nil, nil
	}
	n, err := s.view.node(item.id)
	for _, p := range n.places {
		at, finding := s.view.path(p.link)
		if finding == nil {
			paths = append(paths, at)
		} else if !fault.Is(finding, fault.Damaged) {
			return nil, finding
		}
	}
	slices.Sort(paths)
	return paths, err
}

// Walk visits the item at top and all below it, parents first. One that cannot be
// read or listed comes with the error, and the walk goes on unless visit returns one.
func (s State) Walk(top string, visit func(Item, error) error) error {
	item, err := s.Find(top)
	if stop := visit(item, err); stop != nil || err != nil {
		return stop
	}
	seen := map[nodeID]bool{item.id: true}
	for dirs := []Item{item}; len(dirs) > 0; {
		var stop error
		dir := dirs[len(dirs)-1]
		dirs = dirs[:len(dirs)-1]
		err := s.view.children(dir.id, 0, func(name string, o occupant) bool {
			item, err := s.item(o.node, path.Join(dir.Path, name))
			if o.kind == Directory && !seen[o.node] {
				seen[o.node], dirs = true, append(dirs, item)
			}
			stop = visit(item, err)
			return stop == nil
		})
		if stop == nil && err != nil {
			stop = visit(dir, err)
		}
		if stop != nil {
			return stop
		}
	}
	return nil
}

// ancestors returns the paths of the directories above one, outermost first and without the root.
func ancestors(of string) (paths []string) {
	for at := strings.LastIndexByte(of, '/'); at > 0; at = strings.LastIndexByte(of[:at], '/') {
		paths = append(paths, of[:at])
	}
	slices.Reverse(paths)
	return paths
}
