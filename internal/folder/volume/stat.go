package volume

import (
	"context"
	"syscall"
	"time"
)

// A Stat is what stat(2) tells of a node.
type Stat struct {
	Attr
	Ino                 Ino
	Number              Number
	Links               uint32
	Size                int64
	Stored              int64 // Size, less the holes
	Atime, Mtime, Ctime Time
	// Generation changes when a merge brings back a directory that was removed
	// here. The kernel holds its old inode to be dead for good, and needs a new one.
	Generation uint32
	// Replaced says that Ino is an earlier version of the file. The Watcher hears
	// of no further changes to its Stat.
	Replaced bool
}

// stored decodes the records of an existing node. The root has some by default.
func (v *Volume) stored(n *node) (st Stat, err error) {
	st = Stat{Attr: Attr{Kind: Directory, Mode: 0o755, UID: v.cfg.UID, GID: v.cfg.GID}, Links: uint32(len(n.places)), Ctime: TimeOf(v.cfg.Founded)}
	st.Atime, st.Mtime = st.Ctime, st.Ctime
	if n.changed != 0 {
		st.Ctime = TimeOf(time.Unix(0, n.changed))
	}
	if n.attr.present() {
		if st.Attr, err = decodeAttr(n.attr.payload); err != nil {
			return Stat{}, err
		}
	}
	if n.times.present() {
		t, err := decodeTimes(n.times.payload)
		if err != nil {
			return Stat{}, err
		}
		st.Atime, st.Mtime = t.atime, t.mtime
	}
	if st.Kind == Directory {
		st.Links, st.Size = 2+n.subdirs, 4096
	} else if st.Kind.hasContent() {
		c, err := decodeContent(n.content.payload)
		st.Size, st.Stored = c.size, c.stored
		return st, err
	}
	return st, nil
}

// show returns a node's Stat as programs on this device see it.
func (v *Volume) show(n *node) (Stat, error) { return v.showVersion(n, v.files[n.id]) }

// showVersion is show for the handles of f, if that is not nil.
func (v *Volume) showVersion(n *node, f *file) (Stat, error) {
	st, err := v.stored(n)
	if err == nil && f != nil {
		st = f.show(st)
	}
	return st, err
}

// hand returns a node's Stat as one more reference. It is an operation's last step.
func (v *Volume) hand(tx *txn, id nodeID, under entryHash) (Stat, error) {
	n, err := tx.node(id)
	if err != nil {
		return Stat{}, err
	}
	if !n.exists() {
		return Stat{}, errUnplaced
	}
	st, err := v.show(n)
	if err == nil {
		v.inodes.reference(n, under).identify(&st)
	}
	return st, err
}

// remains returns what is left of a deleted node that is still open or referenced.
func (v *Volume) remains(tx *txn, ino Ino) *file {
	in, ok := v.inodes.byIno[ino]
	if !ok {
		return nil
	}
	if in.replaced != nil {
		if n, err := tx.node(in.id); err != nil || n.exists() { // the caller meets the error again
			return nil
		}
		return in.replaced
	}
	if f := v.files[in.id]; f != nil && f.deleted() {
		return f
	}
	return in.removed
}

// Stat returns a node's attributes.
func (v *Volume) Stat(ctx context.Context, ino Ino) (st Stat, err error) {
	err = v.transact(ctx, func(tx *txn) error {
		if f := v.remains(tx, ino); f != nil {
			st = f.stat
			st.Links = 0
		} else {
			n, err := v.live(tx, ino)
			if err != nil {
				return err
			}
			f, _ := v.opened(ino)
			if st, err = v.showVersion(n, f); err != nil {
				return err
			}
		}
		v.inodes.byIno[ino].identify(&st)
		return nil
	})
	return st, err
}

// A Change lists attributes to set. Nil fields stay as they are.
type Change struct {
	Mode, UID, GID *uint32
	Atime, Mtime   *Time
}

func (c Change) apply(st Stat) Stat {
	assign(&st.Mode, c.Mode)
	assign(&st.UID, c.UID)
	assign(&st.GID, c.GID)
	assign(&st.Atime, c.Atime)
	assign(&st.Mtime, c.Mtime)
	return st
}

func assign[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// SetAttr changes a node's attributes.
func (v *Volume) SetAttr(ctx context.Context, ino Ino, c Change) error {
	return v.change(ctx, func(tx *txn) error {
		if f := v.remains(tx, ino); f != nil {
			f.stat = c.apply(f.stat)
			f.stat.Ctime = TimeOf(tx.now.time())
			return nil
		}
		n, err := v.live(tx, ino)
		if err != nil {
			return err
		}
		old, err := v.stored(n)
		if err != nil {
			return err
		}
		st := c.apply(old)
		if st.Attr != old.Attr {
			tx.overwrite(n.id.key(tagAttr), n.attr, st.encode())
		}
		if st.Atime != old.Atime || st.Mtime != old.Mtime {
			tx.overwrite(n.id.key(tagTimes), n.times, times{st.Atime, st.Mtime}.encode())
		}
		if st == old { // setting a mode to what it is must not undo another member's change
			tx.touch(n.id)
		}
		for _, f := range [...]*file{v.files[n.id], v.inodes.byIno[ino].replaced} {
			if f != nil {
				f.stat = c.apply(f.stat)
			}
		}
		return nil
	})
}

// DropPrivileges clears the bits that a write or a change of owner clears:
// setuid, and setgid if the group may execute or the caller is no member of it.
// It reports whether any was set.
func (v *Volume) DropPrivileges(ctx context.Context, ino Ino, member func(gid uint32) bool) (bool, error) {
	v.mu.Lock()
	f, err := v.opened(ino)
	plain := err == nil && f.stat.Mode&(syscall.S_ISUID|syscall.S_ISGID) == 0
	v.mu.Unlock()
	if plain { // the kernel asks at every write
		return false, nil
	}
	st, err := v.Stat(ctx, ino)
	mode := st.Mode &^ syscall.S_ISUID
	if mode&syscall.S_ISGID != 0 && (mode&syscall.S_IXGRP != 0 || !member(st.GID)) {
		mode &^= syscall.S_ISGID
	}
	if err != nil || mode == st.Mode || st.Kind == Directory {
		return false, err
	}
	return true, v.SetAttr(ctx, ino, Change{Mode: &mode})
}

// Readlink returns a symlink's target.
func (v *Volume) Readlink(ctx context.Context, ino Ino) (target []byte, err error) {
	err = v.transact(ctx, func(tx *txn) error {
		n, err := v.live(tx, ino)
		if err != nil {
			return err
		}
		if a, err := decodeAttr(n.attr.payload); err != nil || a.Kind != Symlink {
			return syscall.EINVAL
		}
		c, err := decodeContent(n.content.payload)
		target, v.inodes.byIno[ino].seen = c.inline, true
		return err
	})
	return target, err
}
