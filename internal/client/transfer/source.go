// Package transfer moves blocks between this device and servers. An Uploader sends the
// outbox, a Fetcher gets what the device lacks, and Copy supplies another generation.
package transfer

import (
	"context"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/client/blockstore"
	"github.com/faustfs/faustfs/internal/client/protocol"
)

// A Source is the volume's blocks.Source.
type Source struct {
	*blockstore.Store
	*Fetcher
	Uploader *Uploader
}

// Put implements blocks.Source.
func (s Source) Put(kind blocks.Kind, plain []byte) (blocks.Ref, error) {
	ref, err := s.Store.Put(kind, plain)
	if s.Uploader.Backlog() >= UploadBatch && !s.settings().Paused {
		s.Uploader.Hurry()
	}
	return ref, err
}

// A Link hands out sessions, as protocol.Link does.
type Link interface {
	Current() (*protocol.Session, error)
	Await(ctx context.Context, grace time.Duration) (*protocol.Session, error)
}

// grace is how long after losing the server a read or a write still waits for it.
const grace = 5 * time.Second
