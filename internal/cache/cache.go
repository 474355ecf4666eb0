// Package cache is a least-recently-used cache that is bounded in bytes.
package cache

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A Cache is safe for concurrent use.
type Cache[K comparable, V any] struct {
	// Dropped, if set before any use, gets each value that leaves.
	Dropped func(V)

	mu          sync.Mutex
	lru         *simplelru.LRU[K, V]
	size        func(V) int
	used, limit int
}

// New returns a Cache whose values' sizes add up to at most limit.
func New[K comparable, V any](limit int, size func(V) int) *Cache[K, V] {
	c := &Cache[K, V]{size: size, limit: limit}
	c.lru, _ = simplelru.NewLRU(math.MaxInt, func(_ K, value V) { // fails only on a count below 1
		if c.used -= size(value); c.Dropped != nil {
			c.Dropped(value)
		}
	})
	return c
}

// Get returns the value of key, if it is cached.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lru.Get(key)
}

// Use calls use with the value of key, if it is cached. Meanwhile nothing is dropped.
func (c *Cache[K, V]) Use(key K, use func(V) (keep bool)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, ok := c.lru.Get(key)
	if ok && !use(value) {
		c.lru.Remove(key)
	}
	return ok
}

// Add caches a value, and evicts others to make room.
func (c *Cache[K, V]) Add(key K, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lru.Remove(key)
	c.lru.Add(key, value)
	for c.used += c.size(value); c.used > c.limit; {
		c.lru.RemoveOldest()
	}
}
