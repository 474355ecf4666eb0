package volume

import (
	"context"
	"errors"
	"syscall"
)

// edit changes the draft of a file that is open for writing. op reports whether
// it changed anything, even if it also failed.
func (v *Volume) edit(ino Ino, isWrite bool, op func(*draft) (changed bool, err error)) error {
	v.mu.Lock()
	f, err := v.opened(ino)
	if err == nil && v.readOnly {
		err = syscall.EROFS
	} else if err == nil && f.writers == 0 {
		err = syscall.EBADF
	}
	if err != nil {
		v.mu.Unlock()
		return err
	}
	d := f.draft
	v.mu.Unlock()

	d.mu.Lock()
	defer d.mu.Unlock()
	changed, err := op(d)
	if !changed {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if f.lastWrite = v.cfg.Now(); !f.dirty {
		f.dirtySince = f.lastWrite
	}
	if f.unlistedSince.IsZero() {
		f.unlistedSince = f.lastWrite
	}
	f.dirty, f.written, f.extended, f.buffered = true, f.written || isWrite, d.sealed > 0, int64(len(d.buffer))
	f.stat.Size, f.stat.Stored = d.size, min(d.size, d.stored+f.buffered)
	f.stat.Mtime, f.stat.Ctime = TimeOf(f.lastWrite), TimeOf(f.lastWrite)
	return err
}

// AtEnd is the offset at which Write appends.
const AtEnd int64 = -1

// Write writes to an open file, and returns where and how much it wrote.
func (v *Volume) Write(ctx context.Context, ino Ino, offset int64, data []byte) (at int64, n int, err error) {
	err = v.edit(ino, true, func(d *draft) (changed bool, err error) {
		if at = offset; offset == AtEnd {
			at = d.size
		}
		if at < 0 || at > MaxSize-int64(len(data)) {
			return false, syscall.EFBIG
		}
		n, err = d.write(ctx, at, data)
		return n > 0, err
	})
	return at, n, err
}

// Truncate sets a file's size. Unless the caller holds it open for writing, it
// is opened for the purpose.
func (v *Volume) Truncate(ctx context.Context, ino Ino, size int64, held bool) error {
	if size < 0 || size > MaxSize {
		return syscall.EFBIG
	}
	if held {
		return v.edit(ino, false, func(d *draft) (bool, error) {
			err := d.truncate(ctx, size)
			return err == nil, err
		})
	}
	if _, err := v.Open(ctx, ino, true); err != nil {
		return err
	}
	return errors.Join(v.Truncate(ctx, ino, size, true), v.Release(ctx, ino, true))
}
