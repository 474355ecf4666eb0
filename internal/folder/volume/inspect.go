package volume

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"syscall"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Conflicts returns the sorted paths of all that a repair named, and that nobody
// has renamed or deleted since.
func (v *Volume) Conflicts(ctx context.Context) ([]string, error) {
	now, paths := v.snapshot(ctx), []string{}
	err := now.scan(rootID.key(tagConflict), rootID.key(tagConflict+1), func(e tree.Entry) (bool, error) {
		_, _, suffix := splitKey(e.Key)
		path, err := now.path(linkOfConflict(suffix))
		paths = append(paths, path)
		return true, err
	})
	slices.Sort(paths)
	return paths, err
}

// A Provenance says which changes a file, or a directory with all below it, holds.
type Provenance struct {
	// Open says that some are not yet in any batch.
	Open bool
	// Clock has the latest batch of each member that it holds a change from.
	Clock Clock
}

// Provenance looks at a path from the root. It follows no symlinks.
func (v *Volume) Provenance(ctx context.Context, path string) (Provenance, error) {
	unsealed := map[nodeID]bool{}
	v.mu.Lock()
	for id, f := range v.files {
		unsealed[id] = f.unsealed()
	}
	v.mu.Unlock()
	now, p := v.snapshot(ctx), Provenance{Clock: Clock{}}
	top, err := now.resolve(path)
	if err != nil {
		return p, err
	}
	err = now.walk(top, func(id nodeID) error {
		records, err := now.records(id, tagAttr, tagXattr)
		p.Open = p.Open || unsealed[id]
		for _, r := range records {
			for _, d := range r.dots {
				if d.batch == 0 {
					p.Open = true
				} else {
					p.Clock[d.actor] = max(p.Clock[d.actor], d.batch)
				}
			}
		}
		return cmp.Or(err, ctx.Err())
	})
	return p, err
}

func (v view) resolve(path string) (nodeID, error) {
	id := rootID
	for name := range strings.FieldsFuncSeq(path, func(c rune) bool { return c == '/' }) {
		o, found, err := v.child(id, name)
		if err != nil {
			return id, err
		}
		if !found {
			return id, syscall.ENOENT
		}
		id = o.node
	}
	return id, nil
}

// walk visits a node and all below it, parents first.
func (v view) walk(top nodeID, visit func(nodeID) error) error {
	failure := visit(top)
	seen := map[nodeID]bool{top: true}
	for dirs := []nodeID{top}; len(dirs) > 0 && failure == nil; {
		err := v.children(pop(&dirs), 0, func(_ string, o occupant) bool {
			if o.kind == Directory && !seen[o.node] {
				seen[o.node], dirs = true, append(dirs, o.node)
			}
			failure = visit(o.node)
			return failure == nil
		})
		failure = cmp.Or(failure, err)
	}
	return failure
}
