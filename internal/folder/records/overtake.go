package records

import (
	"cmp"
	"slices"
	"strings"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A Split is the open batch in two parts, of which one is folded before the other.
type Split struct {
	// Going are the edits to fold. They leave a sound tree.
	Going []tree.Entry
	// Kept are index entries of the base, which the open batch needs as edits of its own from then on.
	Kept []tree.Entry
	// Held are the contents with blocks that stay in the open batch.
	Held [][]byte
}

// FileContents returns the files' contents among edits, if they have blocks.
func FileContents(edits []tree.Entry) map[ID][]byte {
	contents := map[ID][]byte{}
	for _, e := range edits {
		if id, t, _ := splitKey(e.Key); t == tagContent {
			if r, err := decodeRecord(e.Value); err == nil && content.HasBlocks(r.Payload) {
				contents[id] = r.Payload
			}
		}
	}
	return contents
}

// Overtake lets edits go before those of some slow nodes. A node's records go or stay together.
//
// Order matters to some programs, so deletions stay, and so do moved directories and all that is
// in a git directory. Two nodes of which one has taken the other's name go only together: saving by
// rename is no deletion, and others keep the earlier file until the new one is there.
func Overtake(base View, edits []tree.Entry, slow []ID) (s Split, err error) {
	o := overtaking{base: base, now: View{tree.NewMap(base.Map.Root(), edits...), base.Loader}, tied: map[ID][]ID{}, git: map[ID]bool{}, queue: slices.Clone(slow)}
	edited, judged := map[string]bool{}, map[ID]bool{}
	for _, e := range edits {
		id, t, _ := splitKey(e.Key)
		if edited[string(e.Key)] = true; !t.derived() && !judged[id] {
			judged[id], err = true, cmp.Or(err, o.judge(id))
		}
	}
	staying, tx := o.staying(), &Txn{View: View{base.Map.Clone(), base.Loader}}
	for _, e := range edits {
		if id, t, _ := splitKey(e.Key); staying[id] {
			s.Held = append(s.Held, ContentsOf([]tree.Entry{e})...)
		} else if !t.derived() && err == nil {
			var r Record
			r, err = decodeRecord(e.Value)
			err = cmp.Or(err, tx.put(e.Key, r))
		}
	}
	s.Going, s.Held = tx.Map.Edits(), slices.DeleteFunc(s.Held, func(payload []byte) bool { return !content.HasBlocks(payload) })
	for _, e := range s.Going {
		if !edited[string(e.Key)] && err == nil {
			e.Value, err = base.Map.Get(base.Loader, e.Key)
			s.Kept = append(s.Kept, e)
		}
	}
	return s, err
}

type overtaking struct {
	base, now View
	queue     []ID        // nodes that stay
	tied      map[ID][]ID // those that stay if one does
	git       map[ID]bool // whether a directory is, or is in, a git directory
}

func (o *overtaking) judge(id ID) error {
	before, err := o.base.Node(id)
	after, other := o.now.Node(id)
	if err = cmp.Or(err, other); err != nil {
		return err
	}
	stays := false
	for _, p := range before.Places {
		next, taken, err := o.now.Child(p.Parent, p.Name)
		if err != nil {
			return err
		}
		if taken && next.Node == id {
			continue
		}
		if taken {
			o.tie(id, next.Node)
		}
		for _, in := range [...]View{o.base, o.now} { // nobody must see the winner's part of DropDuplicate beside the copy
			if winner, err := in.winnerOf(p.Place); err != nil {
				return err
			} else if winner != RootID {
				o.tie(id, winner)
			}
		}
		stays = stays || p.Kind == Directory || !taken && len(after.Places) < len(before.Places)
	}
	for _, p := range after.Places {
		if dir, err := o.base.Node(p.Parent); err != nil {
			return err
		} else if !dir.Exists() {
			o.tied[p.Parent] = append(o.tied[p.Parent], id)
		}
	}
	for _, p := range slices.Concat(before.Places, after.Places) {
		if !stays {
			stays, err = o.inGit(p.Parent)
		}
		if err != nil {
			return err
		}
	}
	if stays {
		o.queue = append(o.queue, id)
	}
	return nil
}

func (o *overtaking) tie(a, b ID) { o.tied[a], o.tied[b] = append(o.tied[a], b), append(o.tied[b], a) }

func (o *overtaking) inGit(dir ID) (bool, error) {
	if found, known := o.git[dir]; known {
		return found, nil
	}
	o.git[dir] = false // a member's tree may run in a circle
	p, err := o.now.Place(Link{Node: dir})
	_, head, noHead := o.now.Child(dir, "HEAD")
	_, objects, noObjects := o.now.Child(dir, "objects")
	found := head && objects || strings.HasSuffix(p.Name, ".git")
	if err = cmp.Or(err, noHead, noObjects); err == nil && !found && p.Present() {
		found, err = o.inGit(p.Parent)
	}
	o.git[dir] = found
	return found, err
}

func (o *overtaking) staying() map[ID]bool {
	staying := map[ID]bool{}
	for len(o.queue) > 0 {
		if id := pop(&o.queue); !staying[id] {
			staying[id], o.queue = true, append(o.queue, o.tied[id]...)
		}
	}
	return staying
}
