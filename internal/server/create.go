package server

import (
	"context"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/roster"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/wire"
)

// A founding is what a founder has shown so far.
type founding struct {
	token   wire.Token
	earlier roster.Roster // what the new generation will follow
	size    int           // of that
}

var errFoundersBusy = fault.New(fault.Offline, "the server is creating too many volumes just now; try again in a moment")

func (s *session) create(ctx context.Context, payload []byte) ([]byte, error) {
	if err := s.checkToken(); err != nil {
		return nil, err
	}
	request, err := codec.Unmarshal[wire.Founding](payload)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.takeEarlier(request.Earlier); err != nil || request.Entry == nil {
		return nil, err
	}
	if !s.server.creations.Allow() {
		return nil, s.report(TooFast, errFoundersBusy)
	}
	h := s.server.acquire(store.Generation(crypto.Sum(request.Entry.Body)))
	defer s.server.release(h)
	var endorsed roster.Entry
	err = h.with(ctx, func() (err error) {
		endorsed, err = h.found(ctx, s.founding.earlier.Clone(), *request.Entry)
		return err
	})
	return codec.Marshal(endorsed), err
}

func (s *session) takeEarlier(entries []roster.Entry) error {
	size := rosterSize(entries)
	if err := s.server.checkRosterSize(s.founding.size + size); err != nil {
		return s.report(TooLarge, err)
	}
	if !s.server.founding.TryAcquire(int64(size)) {
		return s.report(TooFast, errFoundersBusy)
	}
	s.founding.size += size
	for _, e := range entries {
		if err := s.founding.earlier.Append(e); err != nil {
			return err
		}
	}
	return nil
}

// found stores a new generation. Its id is the hash of its founding entry, so one
// that exists is from an earlier attempt, whose answer was lost.
func (h *hosted) found(ctx context.Context, r *roster.Roster, e roster.Entry) (roster.Entry, error) {
	if h.revision > 0 {
		h.saveEndorsements(ctx)
		return r.Endorse(e, roster.Host{Identity: h.server.identity})
	}
	e, err := h.sign(r, e, func(e roster.Entry) error {
		parts := store.Parts{}
		for n, e := range append(r.Entries(0), e) {
			parts[rosterPart(n+1)] = codec.Marshal(e)
		}
		return h.write(ctx, parts)
	})
	if err == nil {
		h.roster = r
		h.saveEndorsements(ctx)
		h.loaded = false
		h.server.log.Info("created a volume", h.id())
	}
	return e, err
}
