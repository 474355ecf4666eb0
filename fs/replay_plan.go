package fs

import (
	"crypto/rand"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/records"
)

// A replayOp is what a step does.
type replayOp int

const (
	opLook   replayOp = iota // walks to To, and so has the kernel put a moved directory there
	opCreate                 // at To
	opRemove                 // from From
	opRename
	opWrite // the node at To
	opTouch // its attributes
)

// A replayStep raises the events of one change.
type replayStep struct {
	op replayOp
	records.Relink
	// refilled says that a later step brings something to From.
	refilled bool
}

// scratchName is in no directory.
var scratchName = ".faustfs-" + rand.Text()

// A spot is a name in a directory.
type spot struct {
	dir  records.ID
	name string
}

func spotOf(p records.Place) spot { return spot{p.Parent, p.Name} }

// crosses reports whether a directory moves from one parent to another.
func crosses(r records.Relink) bool {
	return r.From.Kind == records.Directory && r.To.Name != "" && r.From.Parent != r.To.Parent
}

// A replayPlan gathers the steps for the changes that somebody watches.
type replayPlan struct {
	watched, known        func(records.ID) bool
	looks, relinks, edits []replayStep
}

func (p *replayPlan) size() int { return len(p.looks) + len(p.relinks) + len(p.edits) }

func (p *replayPlan) add(d records.Difference) {
	for _, r := range d.Relinks() {
		p.relink(r)
	}
	op, id := opWrite, d.After.ID
	if !d.Written() {
		if op = opTouch; !d.Touched() {
			return
		}
	}
	before := len(p.edits)
	for _, at := range d.After.Places {
		if p.watched(at.Parent) {
			p.edits = append(p.edits, replayStep{op: op, Relink: records.Relink{Link: at.Link}})
		}
	}
	if link := (records.Link{Node: id}); len(p.edits) == before && p.watched(id) {
		if len(d.After.Places) > 0 {
			link = d.After.Places[0].Link
		}
		p.edits = append(p.edits, replayStep{op: op, Relink: records.Relink{Link: link}})
	}
}

func (p *replayPlan) relink(r records.Relink) {
	// A lookup that finds a directory under a new parent fails while any rename between directories is under way.
	if crosses(r) && p.known(r.Node) {
		p.looks = append(p.looks, replayStep{op: opLook, Relink: r})
	}
	watched := func(at records.Place) bool { return at.Name != "" && p.watched(at.Parent) }
	switch {
	case !watched(r.From) && !watched(r.To) && (r.From.Name == "" || !p.watched(r.Node)):
	case r.From.Name == "":
		p.relinks = append(p.relinks, replayStep{op: opCreate, Relink: r})
	case r.To.Name == "":
		p.relinks = append(p.relinks, replayStep{op: opRemove, Relink: r})
	default:
		p.relinks = append(p.relinks, replayStep{op: opRename, Relink: r})
		// That is replayed with a stand-in, so the directory's own watchers need a move that no others see.
		if crosses(r) && p.watched(r.Node) && !watched(r.To) {
			r.From.Parent, r.From.Name = r.To.Parent, scratchName
			p.relinks = append(p.relinks, replayStep{op: opRename, Relink: r})
		}
	}
}

// take empties the plan, and returns its steps in order.
func (p *replayPlan) take() []replayStep {
	steps := slices.Concat(p.looks, inOrder(p.relinks), p.edits)
	p.looks, p.relinks, p.edits = nil, nil, nil
	return steps
}

// inOrder has a name vacated before it is taken, and a directory made before it is filled
// and emptied before it is removed, as far as no circle prevents that.
func inOrder(steps []replayStep) (ordered []replayStep) {
	leaving, emptying, making := map[spot][]int{}, map[records.ID][]int{}, map[records.ID][]int{}
	for n, s := range steps {
		if s.op == opCreate {
			making[s.Node] = append(making[s.Node], n)
		} else {
			leaving[spotOf(s.From)] = append(leaving[spotOf(s.From)], n)
			emptying[s.From.Parent] = append(emptying[s.From.Parent], n)
		}
	}
	begun := make([]bool, len(steps))
	var place func(numbers ...int)
	place = func(numbers ...int) {
		for _, n := range numbers {
			if begun[n] {
				continue
			}
			if begun[n] = true; steps[n].op == opRemove {
				place(emptying[steps[n].Node]...)
			} else {
				place(making[steps[n].To.Parent]...)
				place(leaving[spotOf(steps[n].To)]...)
			}
			ordered = append(ordered, steps[n])
		}
	}
	for n := range steps {
		place(n)
	}
	taken := map[spot]bool{}
	for n, s := range slices.Backward(ordered) {
		ordered[n].refilled = s.op != opCreate && taken[spotOf(s.From)]
		taken[spotOf(s.To)] = true
	}
	return ordered
}
