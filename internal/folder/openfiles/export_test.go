package openfiles

import (
	"context"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

// Count returns how many versions have handles, or may get some.
func (t *Table) Count() int { return len(t.all()) }

// Unlinked reports whether an open file was deleted on this device.
func (t *Table) Unlinked(ino inodes.Ino) bool { return t.opened(ino).unlinked }

// SealHidden seals an open file as Tend does a busy one: if it is new, other members do not see it yet.
func (t *Table) SealHidden(ctx context.Context, ino inodes.Ino) error {
	return t.seal(ctx, t.opened(ino), false)
}

// Extents returns the content that an open file started from, and the extents of its draft.
func (t *Table) Extents(ino inodes.Ino) (base []byte, extents *tree.Map) {
	f := t.opened(ino)
	_ = f.draft.Rewrite(func(m *tree.Map) (*tree.Map, error) { extents = m; return m, nil })
	return f.base.Payload, extents
}
