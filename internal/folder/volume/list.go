package volume

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A DirEntry is one name in a listing.
type DirEntry struct {
	Name   string
	Cookie Cookie // where the listing goes on after this entry
	// Stat has only Number and Kind, unless Referenced.
	Stat       Stat
	Referenced bool
}

// List returns a directory's entries after a cookie (0 at first), starting with
// "." and "..", for as long as fits says that they fit. With attributes, each
// entry that is Referenced is also a Lookup.
func (v *Volume) List(ctx context.Context, dir Ino, after Cookie, attributes bool, fits func(count, nameBytes int) bool) (entries []DirEntry, err error) {
	err = v.transact(ctx, func(tx *txn) error {
		n, err := v.live(tx, dir)
		if err != nil {
			return err
		}
		if after == 0 {
			v.inodes.byIno[dir].lookups = 0
		}
		var ids []nodeID
		if entries, ids, err = list(tx, n, after, fits); err != nil || !attributes || huge(entries) && v.inodes.byIno[dir].lookups < curious {
			return err
		}
		return v.attribute(tx, dir, entries, ids)
	})
	if err != nil && attributes { // the names may be readable even so
		return v.List(ctx, dir, after, false, fits)
	}
	return entries, err
}

// hugeDirectory is about how many nodes' records the cache of a Forest holds. In a
// larger directory each entry's attributes cost a block, as names come in no
// order, so a listing brings them only to a program that has shown that it asks for them.
const hugeDirectory = 50_000

// curious is how many lookups in the course of a listing show that.
const curious = 16

// huge judges a directory's size by how densely some of its cookies lie.
func huge(entries []DirEntry) bool {
	const sample = 8
	if len(entries) <= sample+2 {
		return false
	}
	entries = entries[2:] // perhaps "." and ".."
	gap := (entries[len(entries)-1].Cookie - entries[0].Cookie) / Cookie(len(entries)-1)
	return gap < 1<<cookieBits/hugeDirectory
}

func list(tx *txn, dir *node, after Cookie, fits func(count, nameBytes int) bool) (entries []DirEntry, ids []nodeID, err error) {
	nameBytes := 0
	add := func(name string, c Cookie, id nodeID, kind Kind) bool {
		if nameBytes += len(name); !fits(len(entries)+1, nameBytes) {
			return false
		}
		entries = append(entries, DirEntry{Name: name, Cookie: c, Stat: Stat{Number: id.number(), Attr: Attr{Kind: kind}}})
		ids = append(ids, id)
		return true
	}
	parent := rootID
	if len(dir.places) > 0 {
		parent = dir.places[0].parent
	}
	if after < 1 && !add(".", 1, dir.id, Directory) || after < 2 && !add("..", 2, parent, Directory) {
		return entries, ids, nil
	}
	err = tx.children(dir.id, after+1, func(name string, o occupant) bool { return add(name, cookieOf(name), o.node, o.kind) })
	return entries, ids, err
}

// attribute fills in the Stats. An entry whose records are damaged is listed
// without one, so that the rest of its directory stays usable.
func (v *Volume) attribute(tx *txn, dir Ino, entries []DirEntry, ids []nodeID) error {
	var missing *tree.Missing
	nodes := make([]*node, len(entries))
	for at, e := range entries {
		if e.Cookie < firstCookie {
			continue
		}
		n, err := tx.node(ids[at])
		if more, ok := errors.AsType[*tree.Missing](err); ok {
			missing = missing.Join(more)
		} else if err == nil && n.exists() {
			nodes[at] = n
		}
	}
	if missing != nil {
		return missing
	}
	for at, n := range nodes {
		if n == nil {
			continue
		}
		if st, err := v.show(n); err == nil {
			v.inodes.reference(n, entryOf(dir, entries[at].Name)).identify(&st)
			entries[at].Stat, entries[at].Referenced = st, true
		}
	}
	return nil
}
