package openfiles

import "github.com/faustfs/faustfs/internal/folder/records"

// Unborn returns the files that are being written for the first time.
func (s *Step) Unborn() map[records.ID]bool {
	unborn := map[records.ID]bool{}
	for id, f := range s.table.files {
		if f.unborn {
			unborn[id] = true
		}
	}
	return unborn
}

// DropDuplicate is the transaction's, but does nothing while the copy is open, or
// while programs here have another version of the winner than the records do.
func (s *Step) DropDuplicate(c records.Conflict) (dropped bool, err error) {
	if winner := s.table.files[c.Winner]; s.table.files[c.Node] != nil || winner != nil && (winner.unsealed() || winner.behind != nil) {
		return false, nil
	}
	return s.AsMerge(func(s *Step) error { return s.Tx.DropDuplicate(c) })
}
