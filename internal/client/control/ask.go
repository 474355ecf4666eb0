package control

import (
	"context"
	"errors"

	"github.com/faustfs/faustfs/internal/client/home"
)

// Ask is Call for an onlooker, which never opens the volume. It returns
// ErrNotServed if no process has it open.
func (m Method[In, Out]) Ask(ctx context.Context, dir home.Dir, in In) (Out, error) {
	out, err := m.remote(ctx, dir, in)
	if errors.Is(err, errGone) {
		err = ErrNotServed
	}
	return out, err
}
