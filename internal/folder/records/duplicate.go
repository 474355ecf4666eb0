package records

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Conflict is a node that a repair has named, and that nobody has renamed or deleted since.
type Conflict struct {
	Node  ID
	Paths []string
	// Winner has the names that it has lost. It is RootID if no one node does.
	Winner ID
	// Alike says that it is a duplicate of the winner, if each of the Pairs has equal bytes.
	Alike bool
	// Pairs are its content and then its xattrs, each with the winner's.
	Pairs [][2][]byte
	// Spare says that it was made for a program that is about to overwrite the winner.
	Spare bool
}

// Sum tells the Pairs from all others.
func (c Conflict) Sum() crypto.Hash {
	var all []byte
	for _, p := range c.Pairs {
		all = codec.AppendBytes(codec.AppendBytes(all, p[0]), p[1])
	}
	return crypto.Sum(all)
}

// Conflicts returns all conflicts, or with an error those that it could read.
func (v View) Conflicts() (all []Conflict, _ error) {
	err := v.Map.Each(v.Loader, RootID.key(tagConflict), RootID.key(tagConflict+1), func(e tree.Entry) (bool, error) {
		l := linkOfConflict(e.Key[keyPrefix:])
		path, err := v.Path(l)
		if len(all) == 0 || all[len(all)-1].Node != l.Node {
			c, examining := v.conflict(l.Node)
			all, err = append(all, c), cmp.Or(err, fault.UnlessDamaged(examining))
		}
		all[len(all)-1].Paths = append(all[len(all)-1].Paths, path)
		return true, err
	})
	return all, err
}

// conflict examines a node, but leaves out its paths.
func (v View) conflict(id ID) (Conflict, error) {
	c := Conflict{Node: id}
	n, err := v.Node(id)
	if err != nil {
		return c, err
	}
	for k, p := range n.Places {
		winner, err := v.winnerOf(p.Place)
		if err != nil || winner == RootID || winner == id || k > 0 && winner != c.Winner {
			return Conflict{Node: id}, err
		}
		c.Winner = winner
	}
	if c.Winner == RootID {
		return c, nil
	}
	winner, err := v.Node(c.Winner)
	if err != nil || !alike(n, winner) {
		return c, err
	}
	oneWrite := n.Content.Present() && n.Content.Stamp == winner.Content.Stamp
	if oneWrite && !bytes.Equal(n.Content.Payload, winner.Content.Payload) { // a move has sealed it again, as others cannot read one of the two
		return c, nil
	}
	pairs := [][2][]byte{{n.Content.Payload, winner.Content.Payload}}
	xattrs, err := v.records(id, tagXattr, tagXattr)
	for _, x := range xattrs {
		theirs, reading := v.record(c.Winner.key(tagXattr, x.key[keyPrefix:]...))
		pairs, err = append(pairs, [2][]byte{x.Payload, theirs.Payload}), cmp.Or(err, reading)
	}
	if err == nil && !slices.ContainsFunc(pairs, func(p [2][]byte) bool { return content.Glance(p[0], p[1]) == content.Different }) {
		c.Alike, c.Pairs, c.Spare = true, pairs, oneWrite
	}
	return c, err
}

// alike compares attributes, less those that differ when two people copy one file:
// the owner, and the bits in which the usual umasks differ.
func alike(n, other *Node) bool {
	a, decoding := decodeAttr(n.attr.Payload)
	b, err := decodeAttr(other.attr.Payload)
	return decoding == nil && err == nil && a.Kind != Directory && a.Kind == b.Kind && a.Device == b.Device && a.Mode|0o022 == b.Mode|0o022
}

// conflictName takes apart what labelled returns.
var conflictName = regexp.MustCompile(`(?s)^(.*)(\.conflict-.*-\d{8}-\d{6}(?:-\d+)?)(\.[^.]*)?$`)

// winnerOf returns the node under the name that a conflict name was made from, or RootID.
func (v View) winnerOf(p Place) (winner ID, _ error) {
	parts := conflictName.FindStringSubmatch(p.Name)
	if !p.conflict || parts == nil {
		return RootID, nil
	}
	if len(p.Name) <= MaxName-utf8.UTFMax {
		o, taken, err := v.Child(p.Parent, parts[1]+parts[3])
		if p.Name = parts[1] + parts[3]; !taken && err == nil { // repairs that race can label a name twice
			return v.winnerOf(p)
		}
		return o.Node, err
	}
	matches := 0 // it may have been shortened
	err := v.Children(p.Parent, 0, func(name string, o Occupant) bool {
		if name != p.Name && len(parts[2]) < MaxName/2 && labelled(name, parts[2], p.Kind) == p.Name {
			winner, matches = o.Node, matches+1
		}
		return matches < 2
	})
	if matches != 1 {
		return RootID, err
	}
	return winner, err
}

// DropDuplicate deletes a copy whose Pairs have been found equal, unless it or its winner has changed since.
//
// The winner now stands for both, so it is written again, with its own values and stamps. A change that
// another member makes to it meanwhile then meets an edit, and cannot destroy what that member has not seen.
func (tx *Txn) DropDuplicate(c Conflict) error {
	now, err := tx.conflict(c.Node)
	if err != nil || !now.Alike || now.Spare || now.Winner != c.Winner || now.Sum() != c.Sum() {
		return err
	}
	xattrs, erasing := tx.Erase(c.Node)
	winner, reading := tx.Node(c.Winner)
	records, err := tx.records(c.Winner, tagAttr, tagXattr)
	if err = cmp.Or(erasing, reading, err); err != nil {
		return err
	}
	for _, r := range records {
		switch t := tagOf(r.key); {
		case t == tagContent, t == tagAttr && !winner.Content.Present(), t == tagXattr && xattrs != nil, t == tagPlace && len(winner.Places) > 1:
			tx.set(r.key, written(r.Value).encode())
		}
	}
	return nil
}

// PostponeConflicts changes the sorted edits of a fold, so that a file keeps its name
// for as long as the one that has taken it here is withheld.
func (v View) PostponeConflicts(edits []tree.Entry, withheld map[ID]bool) {
	base, kept := ViewOf(v.Loader, v.Map.Root()), map[ID]bool{}
	for n := 0; n < len(edits) && len(withheld) > 0; n++ {
		_, t, suffix := splitKey(edits[n].Key)
		if t != tagConflict || edits[n].Value == nil {
			continue
		}
		l := linkOfConflict(suffix)
		now, reading := v.Place(l)
		was, remembering := base.Place(l)
		winner, _, err := v.Child(now.Parent, was.Name)
		if cmp.Or(reading, remembering, err) != nil || !withheld[winner.Node] || kept[winner.Node] ||
			withheld[l.Node] || !was.Present() || was.conflict || was.Stamp != now.Stamp || was.Kind == Directory {
			continue // the conflict shows a little early
		}
		if was.Parent != now.Parent { // its directory has been merged into another
			was.Parent = now.Parent
			was.Record = written(Value{was.Stamp, was.Place.encode()})
		}
		kept[winner.Node] = replaceAll(edits,
			tree.Entry{Key: l.placeKey(), Value: was.Record.encode()}, tree.Entry{Key: l.conflictKey()}, tree.Entry{Key: now.Parent.entryKey(now.Name)},
			tree.Entry{Key: now.Parent.entryKey(was.Name), Value: encodeOccupants([]Occupant{{l, was.Kind}})})
	}
}

// replaceAll gives some of the sorted edits other values, if it finds all their keys.
func replaceAll(edits []tree.Entry, others ...tree.Entry) (found bool) {
	at := make([]int, len(others))
	for n, other := range others {
		if at[n], found = slices.BinarySearchFunc(edits, other.Key, func(e tree.Entry, key []byte) int { return bytes.Compare(e.Key, key) }); !found {
			return false
		}
	}
	for n, other := range others {
		edits[at[n]] = other
	}
	return true
}
