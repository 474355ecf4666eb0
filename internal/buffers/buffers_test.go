package buffers

import "testing"

func TestEachClassHasOneCapacityThatFitsClosely(t *testing.T) {
	t.Parallel()
	capacities := map[int]int{}
	for size := smallest; size <= largest; size += 1 + size%61 {
		class, capacity := classOf(size)
		if known, ok := capacities[class]; capacity < size || 4*capacity > 5*size || ok && known != capacity {
			t.Fatalf("%d bytes get %d in class %d, which also has %d", size, capacity, class, known)
		}
		capacities[class] = capacity
	}
}

func TestAShortenedBufferIsNotGivenOutAgain(t *testing.T) {
	t.Parallel()
	for _, size := range []int{0, 1, smallest, smallest + 1, 256 << 10, largest, largest + 1} {
		Put(Get(size)[min(size, 1):])
		if got := len(Get(size)); got != size {
			t.Errorf("asked for %d bytes, and got %d", size, got)
		}
	}
}
