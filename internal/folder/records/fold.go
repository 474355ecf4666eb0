package records

import (
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/roster"
)

// MaxOpenRecords is how many edits should wait in memory for a fold.
const MaxOpenRecords = 20_000

// Withhold takes the nodes that are not to be folded yet out of edits, and returns what it took.
func Withhold(edits []tree.Entry, nodes map[ID]bool) (withheld []tree.Entry) {
	for n := 0; n < len(edits) && len(nodes) > 0; n++ {
		e := edits[n]
		id, t, suffix := splitKey(e.Key)
		if t == tagConflict {
			id = linkOfConflict(suffix).Node
		} else if t == tagEntry && e.Value != nil {
			id, _, _ = splitKey(e.Value) // an occupant starts with its node's id
		}
		if nodes[id] {
			withheld = append(withheld, e)
			edits[n].Value = nil // the name may have been another node's
		}
	}
	return withheld
}

// Fold returns base with edits as the next batch of actor, or base itself if they change nothing.
func Fold(l tree.Loader, base Snapshot, edits []tree.Entry, actor roster.Actor) (Snapshot, error) {
	clock := base.Clock.Next(actor)
	root, err := applyBatch(l, base.Root, edits, dot{actor, clock[actor]})
	if err != nil || root.Logical == base.Root.Logical {
		return base, err
	}
	return Snapshot{Root: root, Clock: clock}, nil
}

// applyBatch applies edits to root, giving the open batch's values the dot d.
func applyBatch(l tree.Loader, root tree.Ref, edits []tree.Entry, d dot) (tree.Ref, error) {
	dotted := slices.Clone(edits)
	for n, e := range dotted {
		if tagOf(e.Key).derived() {
			continue
		}
		r, err := decodeRecord(e.Value)
		if err != nil {
			return tree.Ref{}, err
		}
		if at := slices.Index(r.dots, dot{}); at >= 0 {
			r.dots[at] = d
			r.dots = sortedDots(r.dots)
			dotted[n].Value = r.encode()
		}
	}
	return l.Apply(root, dotted)
}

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

// Summarize names the nodes that edits changed, between two roots.
func Summarize(l tree.Loader, before, after tree.Ref, edits []tree.Entry) (s Summary) {
	views := []View{ViewOf(l, after), ViewOf(l, before)}
	previous := RootID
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
			if path, ok := in.PathOf(id); ok {
				s.Paths = append(s.Paths, path)
				break
			}
		}
	}
	return s
}
