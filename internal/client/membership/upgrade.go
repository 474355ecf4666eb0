package membership

import (
	"context"
	"errors"
	"time"

	"github.com/faustfs/faustfs/internal/client/protocol"
	"github.com/faustfs/faustfs/internal/roster"
)

// An Upgrading says which format a volume has now, and whether it had that already.
type Upgrading struct {
	Format  roster.Format
	Already bool
}

// Upgrade moves the volume to the newest format.
func (a Admin) Upgrade(ctx context.Context) (Upgrading, error) {
	if format := a.Link.Member.State().Roster.Format(); format == roster.NewestFormat {
		return Upgrading{Format: format, Already: true}, nil
	}
	_, err := a.Change(ctx, func(s *protocol.Session, state *protocol.State) (roster.Entry, error) {
		e, err := state.Roster.Upgrade(state.Identity, time.Now())
		if err != nil {
			return e, err
		}
		return e, s.Knows(roster.NewestFormat)
	})
	if err != nil && !errors.Is(err, roster.ErrNewest) {
		return Upgrading{}, err
	}
	return Upgrading{Format: roster.NewestFormat, Already: err != nil}, nil
}
