package fs

import (
	"sync"
	"time"
)

// refusals are the threads whose open has just got ESTALE, which the kernel answers
// with one more try.
type refusals struct {
	mu      sync.Mutex
	threads map[uint32]time.Time
}

const (
	// retryTime is how long a second try can take to come. None does if the name has gone.
	retryTime   = time.Minute
	maxRefusals = 4096
)

func (r *refusals) note(thread uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.threads == nil || len(r.threads) >= maxRefusals {
		r.threads = map[uint32]time.Time{}
	}
	r.threads[thread] = time.Now()
}

// take reports whether a thread's open is its second try.
func (r *refusals) take(thread uint32) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	noted, ok := r.threads[thread]
	delete(r.threads, thread)
	return ok && time.Since(noted) < retryTime
}
