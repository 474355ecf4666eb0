package records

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
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/roster"
)

// An Item is one node of a View, under one of its paths.
type Item struct {
	Path string
	Kind Kind
	Size int64
	// Author and Written say who last wrote the content, or last changed a node that has none.
	Author  roster.Actor
	Written time.Time

	ID      ID
	Device  uint32
	places  int
	records []keyed // those that describe it
}

func (v View) item(id ID, at string) (Item, error) {
	item := Item{Path: at, Kind: Directory, ID: id}
	all, err := v.records(id, tagAttr, tagXattr)
	var latest Stamp
	var written *Stamp
	for _, r := range all {
		t := tagOf(r.key)
		if t.describes() {
			item.records = append(item.records, r)
		} else if t == tagPlace {
			item.places++
		}
		if r.Stamp.nanos > latest.nanos {
			latest = r.Stamp
		}
		if t == tagAttr && err == nil {
			var a Attr
			a, err = decodeAttr(r.Payload)
			item.Kind, item.Device = a.Kind, a.Device
		} else if t == tagContent && err == nil {
			var c content.Content
			c, err = content.Decode(r.Payload)
			item.Size, written = c.Size, &r.Stamp
		}
	}
	if written != nil {
		latest = *written
	}
	if item.Author, item.Written = latest.actor, latest.time(); err == nil && len(all) == 0 && id != RootID {
		err = ErrUnplaced
	}
	return item, err
}

// resolve returns the node at a path. Paths start at the root, have no leading
// slash, and follow no symlinks. through, if set, gets each link on the way.
func (v View) resolve(path string, through func(Link) error) (ID, error) {
	id := RootID
	for name := range strings.FieldsFuncSeq(path, func(c rune) bool { return c == '/' }) {
		o, found, err := v.Child(id, name)
		if found && through != nil {
			err = through(o.Link)
		}
		if err != nil || !found {
			return id, cmp.Or(err, error(syscall.ENOENT))
		}
		id = o.Node
	}
	return id, nil
}

// Find returns the item at a path, or syscall.ENOENT.
func (v View) Find(path string) (Item, error) {
	id, err := v.resolve(path, nil)
	if err != nil {
		return Item{Path: path}, err
	}
	return v.item(id, path)
}

// Trace is Find, and also hashes the places that lead to the item. Every move
// changes that hash for good, even one that is undone.
func (v View) Trace(path string) (Item, crypto.Hash, error) {
	var places []byte
	id, err := v.resolve(path, func(l Link) error {
		r, err := v.record(l.placeKey())
		places = append(places, r.encode()...)
		return err
	})
	if err != nil {
		return Item{Path: path}, crypto.Hash{}, err
	}
	item, err := v.item(id, path)
	return item, crypto.Sum(places), err
}

// An Edition tells one node, with one content, from all others.
type Edition struct {
	node    ID
	written Stamp
}

// Edition returns the item's, whatever its path.
func (i Item) Edition() Edition { return Edition{i.ID, Stamp{i.Written.UnixNano(), i.Author}} }

// payload returns that of one of the item's records, or nil.
func (i Item) payload(t tag, suffix ...byte) []byte {
	if n, ok := slices.BinarySearchFunc(i.records, i.ID.key(t, suffix...), func(r keyed, key []byte) int { return bytes.Compare(r.key, key) }); ok {
		return i.records[n].Payload
	}
	return nil
}

// Equal reports whether two items have the same attributes, times, content and xattrs.
func (i Item) Equal(j Item) bool {
	return slices.EqualFunc(i.records, j.records, func(a, b keyed) bool {
		return bytes.Equal(a.key[len(i.ID):], b.key[len(j.ID):]) && bytes.Equal(a.Payload, b.Payload)
	})
}

// Content returns the item's encoded content, or nil.
func (i Item) Content() []byte { return i.payload(tagContent) }

// WithContents returns the item with other payloads for its content and xattrs, where those differ from
// other's. alike is false for content with other times than other's, which seldom has the same bytes.
func (i Item) WithContents(other Item, replace func(own, others []byte, alike bool) ([]byte, error)) (_ Item, err error) {
	i.records = slices.Clone(i.records)
	untouched := bytes.Equal(i.payload(tagTimes), other.payload(tagTimes))
	for n, r := range i.records {
		_, t, suffix := splitKey(r.key)
		if others := other.payload(t, suffix...); err == nil && t.holdsContent() && !bytes.Equal(r.Payload, others) {
			i.records[n].Payload, err = replace(r.Payload, others, untouched || t == tagXattr)
		}
	}
	return i, err
}

// Parted reports whether the item shares more than times with a node as it was before, and not as it is now.
func (i Item) Parted(before, now Item) bool {
	return slices.ContainsFunc(i.records, func(r keyed) bool {
		_, t, suffix := splitKey(r.key)
		return t != tagTimes && bytes.Equal(r.Payload, before.payload(t, suffix...)) && !bytes.Equal(r.Payload, now.payload(t, suffix...))
	})
}

// Links returns the sorted paths of an item that has several.
func (v View) Links(item Item) (paths []string, err error) {
	if item.places < 2 || item.Kind == Directory {
		return nil, nil
	}
	n, err := v.Node(item.ID)
	for _, p := range n.Places {
		at, finding := v.Path(p.Link)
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
func (v View) Walk(top string, visit func(Item, error) error) error {
	item, err := v.Find(top)
	if stop := visit(item, err); stop != nil || err != nil {
		return stop
	}
	seen := map[ID]bool{item.ID: true}
	for dirs := []Item{item}; len(dirs) > 0; {
		var stop error
		dir := dirs[len(dirs)-1]
		dirs = dirs[:len(dirs)-1]
		err := v.Children(dir.ID, 0, func(name string, o Occupant) bool {
			item, err := v.item(o.Node, path.Join(dir.Path, name))
			if o.Kind == Directory && !seen[o.Node] {
				seen[o.Node], dirs = true, append(dirs, item)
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

// A Provenance says which changes a file, or a directory with all below it, holds.
type Provenance struct {
	// Open says that some are not yet in any batch.
	Open bool
	// Clock has the latest batch of each member that it holds a change from.
	Clock Clock
}

// Provenance looks at a path. unsealed has the files with changes that no record holds yet.
func (v View) Provenance(ctx context.Context, path string, unsealed map[ID]bool) (Provenance, error) {
	p := Provenance{Clock: Clock{}}
	add := func(id ID) error {
		records, err := v.records(id, tagAttr, tagXattr)
		p.Open = p.Open || unsealed[id]
		for _, r := range records {
			for _, d := range r.dots {
				if p.Open = p.Open || d.batch == 0; d.batch > 0 {
					p.Clock[d.actor] = max(p.Clock[d.actor], d.batch)
				}
			}
		}
		return cmp.Or(err, ctx.Err())
	}
	top, failure := v.resolve(path, nil)
	if failure == nil {
		failure = add(top)
	}
	for dirs, seen := []ID{top}, map[ID]bool{top: true}; len(dirs) > 0 && failure == nil; {
		err := v.Children(pop(&dirs), 0, func(_ string, o Occupant) bool {
			if o.Kind == Directory && !seen[o.Node] {
				seen[o.Node], dirs = true, append(dirs, o.Node)
			}
			failure = add(o.Node)
			return failure == nil
		})
		failure = cmp.Or(failure, err)
	}
	return p, failure
}
