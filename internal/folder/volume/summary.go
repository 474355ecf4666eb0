package volume

import (
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Summary tells people which changes are meant, in little space.
type Summary struct {
	Paths []string `cbor:"1,keyasint"` // a few of them
	More  int      `cbor:"2,keyasint"` // changes to other paths
}

const summaryPaths = 3

// Add returns the summary of both.
func (s Summary) Add(other Summary) Summary {
	sum := Summary{Paths: slices.Clone(s.Paths), More: s.More + other.More}
	for _, path := range other.Paths {
		switch {
		case slices.Contains(sum.Paths, path):
		case len(sum.Paths) < summaryPaths:
			sum.Paths = append(sum.Paths, path)
		default:
			sum.More++
		}
	}
	return sum
}

// summarize names the nodes that edits changed, between two roots.
func (v *Volume) summarize(before, after tree.Ref, edits []tree.Entry) (s Summary) {
	views := []view{{tree.NewMap(after), v.forest.Local()}, {tree.NewMap(before), v.forest.Local()}}
	previous := rootID
	for _, e := range edits {
		id, t, _ := splitKey(e.Key)
		if id == previous || t == tagTimes || t.derived() {
			continue
		}
		if previous = id; len(s.Paths) == summaryPaths {
			s.More++
			continue
		}
		for _, in := range views { // a file made and deleted within the batch is in neither
			if path, ok := in.pathOf(id); ok {
				s.Paths = append(s.Paths, path)
				break
			}
		}
	}
	return s
}

// pathOf returns one of a node's paths, if it has any and they can be read.
func (v view) pathOf(id nodeID) (string, bool) {
	n, err := v.node(id)
	if err != nil || len(n.places) == 0 {
		return "", false
	}
	path, err := v.path(n.places[0].link)
	return path, err == nil
}
