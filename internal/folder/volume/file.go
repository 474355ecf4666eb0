package volume

import (
	"context"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// A file is the state that all handles of one version of a node share. The
// Volume's lock guards it, all but the draft's own fields.
//
// Handles see the draft, which started from base. When a merge changes the
// content, the file falls behind; versions.go says what becomes of it.
type file struct {
	id               nodeID
	handles, writers int

	draft *draft
	base  value
	stat  Stat // as last shown

	unborn     bool // created, and not yet sealed
	dirty      bool // the draft differs from base
	written    bool // and more has happened to it than a truncation
	extended   bool // base has bytes, and the draft still starts with them all
	dirtySince time.Time
	buffered   int64
	lastWrite  time.Time
	outdated   bool  // the Watcher may have cached other content, until it first reads
	readEnd    int64 // where a sequential read would go on
	readRun    int64 // how long it has been sequential

	copied [][]byte // contents, besides base, whose blocks the draft may share
	copies int      // under way
	// unlistedSince is when the draft first changed after base or copied last
	// named all its blocks, or zero.
	unlistedSince time.Time

	behind   *node     // the node as the last merge left it, if its content is not base
	longer   []byte    // a content that is known to start with all of base
	unlinked bool      // deleted on this device: changes go nowhere
	lost     *tree.Map // deleted by a merge: the records that would bring it back

	lastXattrs []keyed   // when it was unlinked
	xattrs     *tree.Map // from then on, made when first needed
}

func (f *file) unsealed() bool { return (f.dirty || f.unborn) && !f.unlinked }

func (f *file) deleted() bool { return f.unlinked || f.lost != nil }

// show lays what the handles see over the Stat in the tree.
func (f *file) show(st Stat) Stat {
	if f.dirty || f.behind != nil {
		st.Size, st.Stored, st.Mtime = f.stat.Size, f.stat.Stored, f.stat.Mtime
		if f.stat.Ctime.after(st.Ctime) {
			st.Ctime = f.stat.Ctime
		}
	}
	f.stat = st
	return st
}

func (v *Volume) newFile(n *node) (*file, error) {
	f := &file{id: n.id}
	return f, v.startFrom(f, n)
}

func (v *Volume) startFrom(f *file, n *node) error {
	st, err := v.stored(n)
	if err != nil {
		return err
	}
	if st.Kind != Regular {
		return syscall.EINVAL
	}
	c, err := decodeContent(n.content.payload)
	f.draft, f.base, f.stat, f.behind, f.longer = v.newDraft(c), n.content.value, st, nil, nil
	return err
}

// Open opens a regular file, until Release. It reports whether the content has
// changed since the Watcher last had it, as its own news may still be on the way.
// If ino is a version that has been replaced, the error is ESTALE: look the name up again.
func (v *Volume) Open(ctx context.Context, ino Ino, write bool) (changed bool, err error) {
	return v.open(ctx, ino, write, false)
}

// Reopen is Open for a caller that means this very version, replaced or not.
// Opening a replaced one for writing makes it the device's version again.
func (v *Volume) Reopen(ctx context.Context, ino Ino, write bool) (changed bool, err error) {
	return v.open(ctx, ino, write, true)
}

func (v *Volume) open(ctx context.Context, ino Ino, write, anyVersion bool) (changed bool, err error) {
	err = v.transact(ctx, func(tx *txn) error {
		if write && v.readOnly {
			return syscall.EROFS
		}
		in, err := v.inodes.get(ino)
		if err != nil {
			return err
		}
		f := in.replaced
		switch {
		case f == nil:
			f, err = v.fileOf(tx, in)
		case !anyVersion || !v.replaced[f]:
			err = syscall.ESTALE
		case write:
			err = v.reinstate(tx, in)
		}
		if err != nil {
			return err
		}
		v.hold(in, f, write)
		f.outdated, in.served = f.outdated || in.served != f.base.stamp, f.base.stamp
		changed = f.outdated
		return nil
	})
	return changed, err
}

func (v *Volume) fileOf(tx *txn, in *inode) (*file, error) {
	if f := v.files[in.id]; f != nil {
		if f.lost != nil {
			return nil, syscall.ESTALE
		}
		return f, nil
	}
	if f := in.removed; f != nil { // opened again through /proc
		if f.draft != nil {
			return f, nil
		}
		c, err := decodeContent(f.base.payload)
		f.draft = v.newDraft(c)
		return f, err
	}
	n, err := v.live(tx, in.ino)
	if err != nil {
		return nil, err
	}
	return v.newFile(n)
}

func (v *Volume) hold(in *inode, f *file, write bool) {
	if in.replaced == nil {
		v.files[f.id] = f
	}
	in.seen = true
	f.handles++
	if write {
		f.writers++
		f.lastWrite = v.cfg.Now()
	}
}

// Create makes a regular file and opens it. Other members see it once it is sealed.
func (v *Volume) Create(ctx context.Context, dir Ino, name string, a Attr, write bool) (st Stat, err error) {
	a.Kind = Regular
	err = v.change(ctx, func(tx *txn) error {
		n, err := v.make(tx, dir, name, a, nil)
		if err != nil {
			return err
		}
		if st, err = v.hand(tx, n.id, entryOf(dir, name)); err == nil {
			v.hold(v.inodes.byIno[st.Ino], &file{id: n.id, draft: v.newDraft(content{}), base: n.content.value, stat: st, unborn: write}, write)
		}
		return err
	})
	return st, err
}

func (v *Volume) opened(ino Ino) (*file, error) {
	switch in := v.inodes.byIno[ino]; {
	case in == nil:
	case in.replaced != nil:
		return in.replaced, nil
	case v.files[in.id] != nil:
		return v.files[in.id], nil
	}
	return nil, syscall.EBADF
}

// Release closes a handle. The last writer's seals the file; if that fails, the
// changes are kept and Tend tries again.
func (v *Volume) Release(ctx context.Context, ino Ino, write bool) error {
	v.mu.Lock()
	f, err := v.opened(ino)
	if err == nil {
		f.handles--
		if write {
			f.writers--
		}
	}
	seal := err == nil && f.writers == 0 && f.unsealed()
	if err == nil && !seal {
		v.settle(f)
	}
	v.mu.Unlock()
	if seal {
		return v.seal(ctx, f)
	}
	return err
}

// orphan notes that this device deleted a node, which had st and records.
func (v *Volume) orphan(n *node, st Stat, records []keyed) {
	f := v.files[n.id]
	if f == nil {
		f = &file{id: n.id, base: n.content.value}
	}
	f.stat, f.unlinked, f.unborn, f.behind = st, true, false, nil
	f.xattrs, f.lastXattrs = nil, nil
	for _, r := range records {
		if _, t, _ := splitKey(r.key); t == tagXattr {
			f.lastXattrs = append(f.lastXattrs, r)
		}
	}
	if in, ok := v.inodes.find(n.id); ok {
		in.removed = f
	}
}
