package volume

import (
	"bytes"
	"context"
	"errors"
	"time"
)

const (
	// quietTime is how long a file that stays open goes unwritten before it is sealed.
	quietTime = 3 * time.Second
	// busyTime bounds what a crash takes from a log that never goes quiet.
	busyTime = 30 * time.Second
)

// seal writes a file's draft into the tree.
func (v *Volume) seal(ctx context.Context, f *file) error { return v.store(ctx, f, true) }

// store is seal, but without birth a new file stays hidden from other members.
func (v *Volume) store(ctx context.Context, f *file, birth bool) error {
	v.mu.Lock()
	d, unsealed := f.draft, f.unsealed()
	v.mu.Unlock()
	if !unsealed {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	c, err := d.finish(ctx)
	if err != nil {
		return err
	}
	return v.transact(ctx, func(tx *txn) error {
		if f.draft != d || !f.unsealed() { // someone else was quicker
			return nil
		}
		if f.dirty {
			if err := v.commit(tx, f, c); err != nil {
				return err
			}
		}
		f.unborn, f.dirty, f.written, f.buffered = f.unborn && !birth, false, false, 0
		d.sealed = d.size
		f.listed(nil)
		v.signal()
		v.settle(f)
		return nil
	})
}

// commit makes c the node's content. If a merge has replaced the content that
// the draft started from, that one becomes a conflict copy. If a merge has
// deleted the node, it comes back.
func (v *Volume) commit(tx *txn, f *file, c content) error {
	n, err := tx.node(f.id)
	if err != nil {
		return err
	}
	replaced := n.exists() && !bytes.Equal(n.content.payload, f.base.payload)
	var m *merger
	if replaced || f.lost != nil {
		before := side{view: view{tx.state.Clone(), tx.loader}}
		m = &merger{txn: tx, sides: [2]side{before, before}, memberName: v.cfg.MemberName}
		if replaced {
			m.losers = []loser{{f.id, before.view}}
		} else {
			m.sides[0].state = f.lost
		}
	}
	sealed := tx.overwrite(f.id.key(tagContent), n.content, c.encode())
	tx.overwrite(f.id.key(tagTimes), n.times, times{f.stat.Atime, f.stat.Mtime}.encode())
	if m != nil {
		if err := m.repair(); err != nil {
			return err
		}
		tx.conflicts = v.announceEdits(tx.edits)
	}
	f.base, f.behind, f.longer, f.lost = sealed.value, nil, nil, nil
	f.stat.Stored = c.stored
	if in, ok := v.inodes.find(f.id); ok {
		in.served = sealed.stamp
	}
	return nil
}

// Seal writes what a file holds into the tree, if it is open.
func (v *Volume) Seal(ctx context.Context, ino Ino) error {
	v.mu.Lock()
	f, _ := v.opened(ino)
	v.mu.Unlock()
	if f == nil {
		return nil
	}
	return v.seal(ctx, f)
}

// Sync is fsync(2): it seals the file if it is open, and then saves.
func (v *Volume) Sync(ctx context.Context, ino Ino) error {
	if err := v.Seal(ctx, ino); err != nil {
		return err
	}
	return v.Save()
}

// Tend does what is due with time alone. Call it about once a second.
func (v *Volume) Tend(ctx context.Context) error {
	now := v.cfg.Now()
	var busy []*file
	err := v.sealWhere(ctx, false, func(f *file) bool {
		if f.dirty && now.Sub(f.dirtySince) >= busyTime && (f.unborn || f.extended) {
			busy = append(busy, f)
		}
		return f.shareable() && now.Sub(f.lastWrite) >= quietTime
	})
	for _, f := range busy {
		err = errors.Join(err, v.store(ctx, f, false))
	}
	v.narrowHolds(ctx, func(f *file) bool { return now.Sub(f.lastWrite) >= quietTime || now.Sub(f.unlistedSince) >= busyTime })
	return err
}

// Flush seals what open files hold so far.
func (v *Volume) Flush(ctx context.Context) error { return v.sealWhere(ctx, true, (*file).shareable) }

// Close seals all open files, whatever their state, and saves.
func (v *Volume) Close(ctx context.Context) error {
	return errors.Join(v.sealWhere(ctx, false, func(*file) bool { return true }), v.Save())
}

// shareable reports whether the draft is more than the truncation with which a
// program starts to rewrite a file.
func (f *file) shareable() bool { return f.written || f.unborn || f.stat.Size > 0 }

// sealWhere seals the files that are closed or due. With narrow, the others then hold only their own blocks.
func (v *Volume) sealWhere(ctx context.Context, narrow bool, due func(*file) bool) error {
	var files []*file
	v.mu.Lock()
	for _, f := range v.files {
		if f.unsealed() && (f.writers == 0 || due(f)) {
			files = append(files, f)
		}
		v.settle(f)
	}
	v.mu.Unlock()
	var err error
	for _, f := range files {
		err = errors.Join(err, v.seal(ctx, f))
	}
	if narrow {
		v.narrowHolds(ctx, func(*file) bool { return true })
	}
	return err
}
