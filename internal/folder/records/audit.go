package records

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Audit reads all of a snapshot's records, and gives an error of kind Damaged unless
// they form a tree: each node is whole and reaches the root, each name has one link,
// the indexes say just what the places do, and the clock covers every dot.
func Audit(ctx context.Context, f *tree.Forest, s Snapshot) error {
	return ViewOf(f.Fetching(ctx), s.Root).Audit(s.Clock.Join(nil))
}

// Audit audits a state. A nil clock is taken to cover every dot, as an open batch needs.
func (v View) Audit(clock Clock) error {
	stored, last := tally{}, RootID
	err := v.Map.Each(v.Loader, nil, nil, func(e tree.Entry) (_ bool, err error) {
		id, t, _ := splitKey(e.Key)
		if !t.derived() {
			if err := checkRecord(e.Key, e.Value); err != nil {
				return false, err
			}
			if r, _ := decodeRecord(e.Value); slices.ContainsFunc(r.dots, func(d dot) bool { return clock != nil && !clock.saw(d) }) {
				return false, unsound("a change that its clock lacks")
			}
		}
		if stored[t]++; id != last {
			last, err = id, auditNode(v, id)
		}
		return true, err
	})
	reached := tally{}
	for dirs := []ID{RootID}; len(dirs) > 0 && err == nil; {
		var below []ID
		below, err = auditDirectory(v, dirs[len(dirs)-1], &reached)
		dirs = append(dirs[:len(dirs)-1], below...)
	}
	for _, t := range []tag{tagPlace, tagEntry, tagSubdirs, tagConflict} {
		if err == nil && stored[t] != reached[t] {
			err = unsound("names that do not lead to the root")
		}
	}
	return err
}

func unsound(what string) error { return fault.New(fault.Damaged, "the volume's tree holds %s", what) }

// A tally counts keys by their tag.
type tally [tagConflict + 1]int

func auditNode(v View, id ID) error {
	n, err := v.Node(id)
	if err != nil {
		return err
	}
	a, _ := decodeAttr(n.attr.Payload)
	if !n.whole() || n.Content.Present() != a.Kind.HasContent() || a.Kind == Directory && len(n.Places) > 1 ||
		slices.ContainsFunc(n.Places, func(p Placed) bool { return p.Kind != a.Kind }) {
		return unsound("a node that is not whole")
	}
	return nil
}

// auditDirectory checks a directory's index against the places, and returns its subdirectories.
// Each of those has one place, so none is met twice.
func auditDirectory(v View, dir ID, reached *tally) (below []ID, err error) {
	err = v.Map.Each(v.Loader, dir.key(tagEntry), dir.key(tagEntry+1), func(e tree.Entry) (bool, error) {
		occupants, err := decodeOccupants(e.Value)
		if err != nil || len(occupants) != 1 {
			return false, cmp.Or(err, unsound("a name with several links"))
		}
		p, err := v.Place(occupants[0].Link)
		if err != nil || !p.Present() || p.Kind != occupants[0].Kind || !bytes.Equal(p.Parent.entryKey(p.Name), e.Key) {
			return false, cmp.Or(err, unsound("a name that its node does not have"))
		}
		if p.Kind == Directory {
			below = append(below, p.Node)
		}
		reached[tagPlace]++
		reached[tagEntry]++
		if !p.conflict {
			return true, nil
		}
		reached[tagConflict]++
		if mark, err := v.Map.Get(v.Loader, p.conflictKey()); mark == nil {
			return false, cmp.Or(err, unsound("a conflict that is not listed"))
		}
		return true, nil
	})
	if err != nil {
		return nil, err
	}
	if len(below) > 0 {
		reached[tagSubdirs]++
	}
	n, err := v.Node(dir)
	if err == nil && int(n.subdirs) != len(below) {
		err = unsound("a wrong count of folders")
	}
	return below, err
}

// checkRecord says why a member that follows the format would not have stored a value under a key.
func checkRecord(key, data []byte) error {
	r, err := decodeRecord(data)
	if err != nil || !r.Present() {
		return err
	}
	id, t, suffix := splitKey(key)
	fits := len(suffix) == 0
	switch t {
	case tagAttr:
		var a Attr
		a, err = decodeAttr(r.Payload)
		fits = fits && (id != RootID || a.Kind == Directory)
	case tagTimes:
		_, err = decodeTimes(r.Payload)
	case tagContent, tagXattr:
		var c content.Content
		c, err = content.Decode(r.Payload)
		fits = fits != (t == tagXattr) && len(c.Inline) <= MaxXattr && (id != RootID || t == tagXattr)
	case tagPlace:
		_, err = decodePlace(r.Payload)
		fits = id != RootID && (fits || len(suffix) == len(id) && ID(suffix) != ID{})
	case tagUnlinked, tagTouched:
	default:
		fits = false
	}
	if err == nil && !fits {
		err = unsound("a record that does not fit its key")
	}
	return err
}
