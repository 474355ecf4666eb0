package prefetch

import (
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestReadAhead(t *testing.T) {
	t.Parallel()
	const mib = 1 << 20
	for _, length := range []int64{128 << 10, mib} {
		var w Window
		var fetched int64
		for n := range int64(40) {
			if n >= 2 {
				n ^= 1 // the kernel's reads overtake each other
			}
			from, to := w.Read(n*length, length)
			check.Equal(t, from, fetched) // no gap, and no new start
			fetched = to
		}
		check.Equal(t, fetched, 40*length+maxReadAhead)

		from, to := w.Read(500*mib, length)
		check.Equal(t, [2]int64{from, to}, [2]int64{500 * mib, 501*mib + length})
	}
}
