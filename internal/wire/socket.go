package wire

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Both ends send a ping this often, so silence means a dead connection.
	pingInterval = 4 * time.Second
	maxSilence   = 12 * time.Second
	// maxHeldUp is how long pings may be stuck behind another connection's bytes.
	maxHeldUp = 5 * maxSilence

	// minRate is the slowest that a peer may send or take a frame, in bytes a second.
	minRate = 2 << 10
	// lingering is how long a refusal gets to arrive.
	lingering = 2 * time.Second

	// An idle connection keeps a small buffer.
	firstBuffer  = 2 << 10
	socketBuffer = 128 << 10
)

// allowance is how long a peer gets to move some bytes.
func allowance(size int) time.Duration {
	return maxHeldUp + time.Duration(size/minRate)*time.Second
}

// A socket lies beneath TLS. It gives up on a peer that makes no progress, and
// gathers TLS's small records into few system calls.
type socket struct {
	net.Conn
	pulse atomic.Pointer[pulse]
	heard moment // on this connection alone
	// patient is set on the side that cannot tell what else the peer is sending.
	patient atomic.Bool

	// These belong to the goroutine that reads.
	buffer, unread []byte
	filled         bool      // the last read may have left more
	due            time.Time // when the frame under way must be whole

	mu      sync.Mutex
	corked  bool
	pending []byte
}

func newSocket(conn net.Conn) *socket {
	s := &socket{Conn: conn, buffer: make([]byte, firstBuffer)}
	s.pulse.Store(new(pulse))
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	if len(s.unread) == 0 {
		if err := s.fill(); len(s.unread) == 0 {
			return 0, err
		}
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *socket) fill() error {
	if s.filled && len(s.buffer) < socketBuffer {
		s.buffer = make([]byte, 4*len(s.buffer))
	}
	for began := time.Now(); ; {
		if err := s.SetReadDeadline(s.deadline(began)); err != nil {
			return err
		}
		n, err := s.Conn.Read(s.buffer)
		if s.unread, s.filled = s.buffer[:n], n == len(s.buffer); n > 0 {
			s.heard.set(time.Now().Round(0)) // by the wall clock, which goes on while the machine sleeps
			s.pulse.Load().heard.set(time.Now())
		}
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) || !time.Now().Before(s.deadline(began)) {
			return err
		}
	}
}

// deadline returns when to give up on a peer that has been silent here since a time.
func (s *socket) deadline(since time.Time) time.Time {
	deadline, p := since.Add(maxHeldUp), s.pulse.Load()
	if silent := p.heard.orLater(since).Add(maxSilence + time.Duration(p.delays.Load())); !s.patient.Load() && silent.Before(deadline) {
		deadline = silent
	}
	if !s.due.IsZero() && s.due.Before(deadline) {
		return s.due
	}
	return deadline
}

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = append(s.pending, p...)
	if s.corked && len(s.pending) < socketBuffer {
		return len(p), nil
	}
	return len(p), s.flush()
}

// cork holds writes back, or lets them go.
func (s *socket) cork(on bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.corked = on; on {
		return nil
	}
	return s.flush()
}

func (s *socket) flush() error {
	data := s.pending
	if s.pending = s.pending[:0]; len(data) == 0 {
		return nil
	}
	err := s.SetWriteDeadline(time.Now().Add(allowance(len(data))))
	if err == nil {
		_, err = s.Conn.Write(data)
	}
	return err
}
