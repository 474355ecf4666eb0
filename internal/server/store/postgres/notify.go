package postgres

import (
	"context"
	"encoding/base64"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/wait"
)

const (
	// maxNotification is PostgreSQL's limit on a payload.
	maxNotification = 7999
	relayQueue      = 1024
	relayPause      = 250 * time.Millisecond
	// listenerPing is how long a listener trusts a silent connection.
	listenerPing = 10 * time.Second
)

// A relay passes hints on with NOTIFY. A payload is the sender, a space, and in
// base64 a generation and a message. With neither, it says that some were lost.
type relay struct {
	pool            *pgxpool.Pool
	channel, sender string
	queue           chan string
	lost            atomic.Bool
	stop            context.CancelFunc
	sending         sync.WaitGroup
}

func startRelay(pool *pgxpool.Pool, channel, sender string) *relay {
	ctx, cancel := context.WithCancel(context.Background())
	r := &relay{pool: pool, channel: channel, sender: sender + " ", queue: make(chan string, relayQueue), stop: cancel}
	r.sending.Go(func() { r.send(ctx) })
	return r
}

func (r *relay) send(ctx context.Context) {
	for ctx.Err() == nil {
		var payloads []string
		if r.lost.Swap(false) {
			payloads = append(payloads, r.sender)
		} else {
			select {
			case first := <-r.queue:
				payloads = append(payloads, first)
			case <-ctx.Done():
				return
			}
		}
		for range len(r.queue) {
			payloads = append(payloads, <-r.queue)
		}
		attempt, cancel := context.WithTimeout(ctx, connectTimeout)
		_, err := r.pool.Exec(attempt, `SELECT pg_notify($1, payload) FROM unnest($2::text[]) AS payload`, r.channel, payloads)
		if cancel(); err != nil {
			r.lost.Store(true)
			wait.Sleep(ctx, relayPause)
		}
	}
}

// Announce implements store.Shared. It drops a message that NOTIFY cannot carry,
// and does not call that a loss: members who then read would cause more of them.
func (s *Store) Announce(g store.Generation, message []byte) {
	payload := s.relay.sender + base64.StdEncoding.EncodeToString(slices.Concat(g[:], message))
	if len(payload) > maxNotification {
		return
	}
	select {
	case s.relay.queue <- payload:
	default:
		s.relay.lost.Store(true)
	}
}

// Listen implements store.Shared. PostgreSQL keeps nothing for a listener that is
// away, so each new connection starts with a call of missed.
func (s *Store) Listen(ctx context.Context, heard func(store.Generation, []byte), missed func()) {
	for ; ctx.Err() == nil; wait.Sleep(ctx, relayPause) {
		conn, err := pgx.ConnectConfig(ctx, s.pool.Config().ConnConfig)
		if err != nil {
			continue
		}
		if err := s.relay.listen(ctx, conn, heard, missed); ctx.Err() == nil {
			slog.Warn("lost the connection to the database", "error", err)
			s.pool.Reset() // the others are most likely dead too
		}
		_ = conn.Close(ctx)
	}
}

func (r *relay) listen(ctx context.Context, conn *pgx.Conn, heard func(store.Generation, []byte), missed func()) error {
	subscribe := func() error {
		ctx, cancel := context.WithTimeout(ctx, connectTimeout)
		defer cancel()
		_, err := conn.Exec(ctx, "LISTEN "+r.channel)
		return err
	}
	err := subscribe()
	if err == nil {
		missed()
	}
	for err == nil {
		quiet, cancel := context.WithTimeout(ctx, listenerPing)
		notification, waiting := conn.WaitForNotification(quiet)
		switch cancel(); {
		case waiting == nil:
			r.deliver(notification.Payload, heard, missed)
		case errors.Is(waiting, context.DeadlineExceeded):
			err = subscribe() // which changes nothing, and shows that the connection lives
		default:
			err = waiting
		}
	}
	return err
}

func (r *relay) deliver(payload string, heard func(store.Generation, []byte), missed func()) {
	_, text, _ := strings.Cut(payload, " ")
	data, err := base64.StdEncoding.DecodeString(text)
	switch size := len(store.Generation{}); {
	case strings.HasPrefix(payload, r.sender):
	case err != nil || len(data) < size:
		missed()
	default:
		heard(store.Generation(data), data[size:])
	}
}
