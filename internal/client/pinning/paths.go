package pinning

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/transfer"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Paths are pinned paths from the volume's root, of which none lies within another.
type Paths []string

func within(dir, path string) bool {
	return dir == "" || path == dir || strings.HasPrefix(path, dir+"/")
}

// Cover reports whether a path is pinned.
func (p Paths) Cover(path string) bool {
	return slices.ContainsFunc(p, func(pin string) bool { return within(pin, path) })
}

func (p Paths) outside(path string) Paths {
	return slices.DeleteFunc(slices.Clone(p), func(pin string) bool { return within(path, pin) })
}

func (p Paths) with(path string) (Paths, error) {
	if p.Cover(path) {
		return p, nil
	}
	return append(p.outside(path), path), nil
}

func (p Paths) without(path string) (Paths, error) {
	if at := slices.IndexFunc(p, func(pin string) bool { return pin != path && within(pin, path) }); at >= 0 {
		return nil, fmt.Errorf("%q is pinned as a part of %q; unpin that, and pin the parts that you want", "/"+path, "/"+p[at])
	}
	return p.outside(path), nil
}

// content walks the content at and below the paths.
func (p Paths) content(root tree.Ref) transfer.Walk {
	return func(l tree.Loader, visit func(blocks.Want) bool, unreadable func(error) error) (err error) {
		r := records.Reach{
			Loader: l, Unreadable: unreadable, Extent: func(e content.Extent) { visit(e.Want()) },
			Visit: func(_ blocks.Kind, ref blocks.Ref) bool { return visit(blocks.WantNode(ref)) },
		}
		for n := 0; n < len(p) && err == nil; n++ {
			err = records.ViewOf(l, root).Walk(p[n], func(item records.Item, err error) error {
				switch {
				case err == nil:
					return r.Item(item)
				case errors.Is(err, syscall.ENOENT): // the pin waits for the path to come back
					return nil
				}
				return unreadable(err)
			})
		}
		return err
	}
}
