package volume

import (
	"context"

	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/folder/records"
)

// A Conflict is one as this device has it.
type Conflict struct {
	records.Conflict
	// Early says that the copy or its winner is still being written for the first time.
	Early bool
}

// Conflicts returns all conflicts, or with an error those that it could read.
func (v *Volume) Conflicts(ctx context.Context) ([]Conflict, error) {
	var unborn map[records.ID]bool
	present := records.View{Loader: v.Forest().Fetching(ctx)}
	v.Files.Locked(func(s *openfiles.Step) { present.Map, unborn = s.Tx.Map.Clone(), s.Unborn() })
	found, err := present.Conflicts()
	all := make([]Conflict, len(found))
	for n, c := range found {
		all[n] = Conflict{c, unborn[c.Node] || unborn[c.Winner]}
	}
	return all, err
}

// Compare is that of the volume's content.Store.
func (v *Volume) Compare(ctx context.Context, pair [2][]byte, from int64, extents int) (content.Comparison, error) {
	return v.contents.Compare(ctx, pair[0], pair[1], from, extents)
}

// DropDuplicate deletes a copy whose pairs have been found equal, unless it is in use or has changed.
func (v *Volume) DropDuplicate(ctx context.Context, c records.Conflict) (dropped bool, err error) {
	v.advancing.Lock() // a fold under way could take the winner's part without the deletion
	err = v.Files.Change(ctx, func(s *openfiles.Step) (err error) {
		dropped, err = s.DropDuplicate(c)
		return err
	})
	if v.advancing.Unlock(); err != nil {
		return false, err
	}
	return dropped, v.Compact(ctx)
}
