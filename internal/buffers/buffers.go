// Package buffers recycles the memory that blocks pass through. Fresh memory costs
// page faults and clearing, which take longer than encrypting it.
package buffers

import (
	"math/bits"
	"sync"
)

// Sizes outside these bounds are left to the collector.
const (
	smallest = 2 << 10
	largest  = 8 << 20
)

// There are four classes for each power of two, so at most a fifth of a buffer is unused.
var pools [4 * bits.UintSize]sync.Pool

func classOf(size int) (class, capacity int) {
	shift := bits.Len(uint(size-1)) - 3
	steps := (size-1)>>shift + 1 // 5 to 8
	return 4*shift + steps - 5, steps << shift
}

// Get returns size bytes, which hold whatever their last user left.
func Get(size int) []byte {
	if size < smallest || size > largest {
		return make([]byte, size)
	}
	class, capacity := classOf(size)
	if used, ok := pools[class].Get().(*[]byte); ok {
		return (*used)[:size]
	}
	return make([]byte, size, capacity)
}

// Put takes back what Get returned, which nobody may use afterwards. It is optional.
func Put(buffer []byte) {
	if cap(buffer) < smallest || cap(buffer) > largest {
		return
	}
	if spoil {
		clear(buffer)
	}
	if class, capacity := classOf(cap(buffer)); capacity == cap(buffer) {
		pools[class].Put(&buffer)
	}
}
