package volume

import (
	"context"
	"slices"
	"syscall"
)

// A RenameMode says what Rename does about a node at the new name.
type RenameMode int

// The modes of renameat2(2).
const (
	Replace RenameMode = iota
	NoReplace
	Exchange
)

// Rename moves a link.
func (v *Volume) Rename(ctx context.Context, fromDir Ino, fromName string, toDir Ino, toName string, mode RenameMode) error {
	for sealed := false; ; sealed = true {
		var unsealed []*file
		err := v.change(ctx, func(tx *txn) error {
			from, err := v.cachedSpot(tx, fromDir, fromName)
			if err != nil {
				return err
			}
			to, err := v.cachedSpot(tx, toDir, toName)
			if err != nil {
				return err
			}
			if !sealed && from.taken && to.taken && mode != NoReplace {
				if unsealed = v.unsealedAmong(from.spot, to.spot, mode); len(unsealed) > 0 {
					return nil
				}
			}
			return v.rename(tx, from, to, mode)
		})
		if err != nil || len(unsealed) == 0 {
			return err
		}
		for _, f := range unsealed {
			if err := v.seal(ctx, f); err != nil {
				return err
			}
		}
	}
}

// unsealedAmong returns the files that would take another's name while their
// content is not yet in the tree. They are sealed first, so that neither a crash
// nor another member finds the old file gone and the new one missing.
func (v *Volume) unsealedAmong(from, to spot, mode RenameMode) []*file {
	files := []*file{v.files[from.occupant.node]}
	if mode == Exchange {
		files = append(files, v.files[to.occupant.node])
	}
	return slices.DeleteFunc(files, func(f *file) bool { return f == nil || !f.unsealed() })
}

func (v *Volume) rename(tx *txn, from, to cachedSpot, mode RenameMode) error {
	switch {
	case !from.taken, mode == Exchange && !to.taken:
		return syscall.ENOENT
	case mode == NoReplace && to.taken:
		return syscall.EEXIST
	case mode == Replace && to.removesAnother():
		return syscall.ESTALE
	case to.taken && to.occupant.node == from.occupant.node:
		v.moved(from, to, mode)
		return nil
	}
	if err := checkOutside(tx, from.occupant, to.dir.id); err != nil {
		return err
	}
	finish, err := func() {}, error(nil)
	if mode == Exchange {
		if err = checkOutside(tx, to.occupant, from.dir.id); err == nil {
			err = from.fill(tx, to.occupant)
		}
	} else if to.taken {
		finish, err = v.vacate(tx, to.spot, from.occupant.kind == Directory)
	}
	if err != nil {
		return err
	}
	from.modified(tx)
	if err := to.fill(tx, from.occupant); err != nil {
		return err
	}
	finish()
	v.moved(from, to, mode)
	return nil
}

// checkOutside refuses to move a directory into itself. The kernel checks this
// too, but against a tree that another member may have changed.
func checkOutside(tx *txn, moved occupant, into nodeID) error {
	if moved.kind != Directory {
		return nil
	}
	chain, _, err := tx.ancestry(link{node: into})
	if slices.ContainsFunc(chain, func(p placed) bool { return p.node == moved.node }) {
		return syscall.EINVAL
	}
	return err
}
