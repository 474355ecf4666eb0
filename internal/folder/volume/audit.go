package volume

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Audit reads all of a snapshot's records, and gives an error of kind Damaged unless
// they form a tree: each node is whole and reaches the root, each name has one link,
// the indexes say just what the places do, and the clock covers every dot.
func Audit(ctx context.Context, f *tree.Forest, s Snapshot) error {
	return audit(view{tree.NewMap(s.Root), f.Fetching(ctx)}, s.Clock.saw)
}

func unsound(what string) error { return fault.New(fault.Damaged, "the volume's tree holds %s", what) }

// A tally counts keys by their tag.
type tally [tagConflict + 1]int

func audit(v view, known func(dot) bool) error {
	var stored tally
	last := rootID
	err := v.scan(nil, nil, func(e tree.Entry) (_ bool, err error) {
		id, t, _ := splitKey(e.Key)
		if !t.derived() {
			if err := checkRecord(e.Key, e.Value); err != nil {
				return false, err
			}
			if r, _ := decodeRecord(e.Value); slices.ContainsFunc(r.dots, func(d dot) bool { return !known(d) }) {
				return false, unsound("a change that its clock lacks")
			}
		}
		if stored[t]++; id != last {
			last, err = id, auditNode(v, id)
		}
		return true, err
	})
	reached := tally{}
	for dirs := []nodeID{rootID}; len(dirs) > 0 && err == nil; {
		var below []nodeID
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

func auditNode(v view, id nodeID) error {
	n, err := v.node(id)
	if err != nil {
		return err
	}
	a, _ := decodeAttr(n.attr.payload)
	if !n.whole() || n.content.present() != a.Kind.hasContent() || a.Kind == Directory && len(n.places) > 1 ||
		slices.ContainsFunc(n.places, func(p placed) bool { return p.kind != a.Kind }) {
		return unsound("a node that is not whole")
	}
	return nil
}

// auditDirectory checks a directory's index against the places, and returns its subdirectories.
// Each of those has one place, so none is met twice.
func auditDirectory(v view, dir nodeID, reached *tally) (below []nodeID, err error) {
	err = v.scan(dir.key(tagEntry), dir.key(tagEntry+1), func(e tree.Entry) (bool, error) {
		occupants, err := decodeOccupants(e.Value)
		if err != nil || len(occupants) != 1 {
			return false, cmp.Or(err, unsound("a name with several links"))
		}
		p, err := v.place(occupants[0].link)
		if err != nil || !p.present() || p.kind != occupants[0].kind || !bytes.Equal(p.parent.entryKey(p.name), e.Key) {
			return false, cmp.Or(err, unsound("a name that its node does not have"))
		}
		if p.kind == Directory {
			below = append(below, p.node)
		}
		reached[tagPlace]++
		reached[tagEntry]++
		if !p.conflict {
			return true, nil
		}
		reached[tagConflict]++
		if mark, err := v.state.Get(v.loader, p.conflictKey()); mark == nil {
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
	n, err := v.node(dir)
	if err == nil && int(n.subdirs) != len(below) {
		err = unsound("a wrong count of folders")
	}
	return below, err
}

// checkRecord says why a member that follows the format would not have stored a value under a key.
func checkRecord(key, data []byte) error {
	r, err := decodeRecord(data)
	if err != nil || !r.present() {
		return err
	}
	id, t, suffix := splitKey(key)
	fits := len(suffix) == 0
	switch t {
	case tagAttr:
		var a Attr
		a, err = decodeAttr(r.payload)
		fits = fits && (id != rootID || a.Kind == Directory)
	case tagTimes:
		_, err = decodeTimes(r.payload)
	case tagContent, tagXattr:
		var c content
		c, err = decodeContent(r.payload)
		fits = fits != (t == tagXattr) && len(c.inline) <= maxXattr && (id != rootID || t == tagXattr)
	case tagPlace:
		_, err = decodePlace(r.payload)
		fits = id != rootID && (fits || len(suffix) == len(id) && nodeID(suffix) != nodeID{})
	case tagUnlinked, tagTouched:
	default:
		fits = false
	}
	if err == nil && !fits {
		err = unsound("a record that does not fit its key")
	}
	return err
}
