package records

import (
	"bytes"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Change is what an edit means to somebody who has cached the folder.
type Change struct {
	Node ID
	Part Part
	Name string // of an entry
}

// A Part is what has changed of a node.
type Part int

// The parts of a node.
const (
	NoPart Part = iota
	MetaPart
	ContentPart
	EntryPart
)

// ChangeAt says what an edit of a key changes.
func ChangeAt(key []byte) Change {
	switch id, t, suffix := splitKey(key); t {
	case tagConflict:
		return Change{Node: id}
	case tagEntry:
		return Change{id, EntryPart, nameOfEntry(suffix)}
	case tagContent:
		return Change{Node: id, Part: ContentPart}
	default:
		return Change{Node: id, Part: MetaPart}
	}
}

// OnlyDotsDiffer reports whether two records under a key hold the same value.
func OnlyDotsDiffer(key, before, after []byte) bool {
	if tagOf(key).derived() {
		return false
	}
	r, err := decodePair(before, after)
	return err == nil && r[0].Present() == r[1].Present() && r[0].compare(r[1].Value) == 0
}

// NameChanged reports whether a name means another thing under one root than under the other, or may.
func NameChanged(l tree.Loader, from, to tree.Ref, dir ID, name string) bool {
	before, err := tree.NewMap(from).Get(l, dir.entryKey(name))
	after, other := tree.NewMap(to).Get(l, dir.entryKey(name))
	return err != nil || other != nil || !bytes.Equal(before, after)
}

// ConflictsIn returns the links to which edits give a conflict name.
func ConflictsIn(edits []tree.Entry) (conflicts []Link) {
	for _, e := range edits {
		if _, t, suffix := splitKey(e.Key); t == tagConflict && e.Value != nil && !slices.Contains(conflicts, linkOfConflict(suffix)) {
			conflicts = append(conflicts, linkOfConflict(suffix))
		}
	}
	return conflicts
}

// Without returns the edits of a that are not among b. Both are sorted.
func Without(a, b []tree.Entry) []tree.Entry {
	return slices.DeleteFunc(slices.Clone(a), func(e tree.Entry) bool {
		for len(b) > 0 && bytes.Compare(b[0].Key, e.Key) < 0 {
			b = b[1:]
		}
		return len(b) > 0 && bytes.Equal(b[0].Key, e.Key) && bytes.Equal(b[0].Value, e.Value)
	})
}
