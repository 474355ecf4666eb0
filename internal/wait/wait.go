// Package wait has the ways in which goroutines wait for each other. Virtual time
// (testing/synctest) goes on during all of them.
package wait

import (
	"context"
	"sync"
	"time"
)

// Sleep reports whether the time passed before ctx ended.
func Sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

// Every does some work again and again, with a pause before each turn, until ctx ends.
func Every(ctx context.Context, pause time.Duration, work func()) {
	for Sleep(ctx, pause) {
		work()
	}
}

// A Broadcast wakes all who wait for a change. Take the channel first, then look
// at the state, then wait.
type Broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// Changed returns a channel that the next Fire closes.
func (b *Broadcast) Changed() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

// Fire wakes all who wait.
func (b *Broadcast) Fire() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}

// A Nudge wakes one worker, now or when it next waits.
type Nudge struct {
	once sync.Once
	c    chan struct{}
}

// Sent delivers one signal for all Sends since the last.
func (n *Nudge) Sent() <-chan struct{} {
	n.once.Do(func() { n.c = make(chan struct{}, 1) })
	return n.c
}

// Send never waits.
func (n *Nudge) Send() {
	n.Sent()
	select {
	case n.c <- struct{}{}:
	default:
	}
}

// A Mutex is for holders that wait for the network or the clock. A goroutine that
// waits for a sync.Mutex would stop virtual time.
type Mutex struct {
	once sync.Once
	held chan struct{}
}

// Lock waits for the mutex.
func (m *Mutex) Lock() {
	m.once.Do(func() { m.held = make(chan struct{}, 1) })
	m.held <- struct{}{}
}

// Unlock lets the next waiter in.
func (m *Mutex) Unlock() { <-m.held }

// An RWMutex is to sync.RWMutex what Mutex is to sync.Mutex. A waiting writer keeps new readers out.
type RWMutex struct {
	writer Mutex

	mu      sync.Mutex
	readers int
	left    Broadcast // the last reader
}

// Lock waits until nobody else holds the mutex.
func (m *RWMutex) Lock() {
	m.writer.Lock()
	m.mu.Lock()
	if m.readers == 0 {
		m.mu.Unlock()
		return
	}
	left := m.left.Changed()
	m.mu.Unlock()
	<-left
}

// Unlock lets the next waiter in.
func (m *RWMutex) Unlock() { m.writer.Unlock() }

// RLock waits until no writer holds the mutex.
func (m *RWMutex) RLock() {
	m.writer.Lock()
	defer m.writer.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readers++
}

// RUnlock ends one RLock.
func (m *RWMutex) RUnlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.readers--; m.readers == 0 {
		m.left.Fire()
	}
}
