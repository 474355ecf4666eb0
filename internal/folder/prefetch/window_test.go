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
			r := w.Read(n*length, length, maxReadAhead)
			check.Equal(t, r.From, fetched) // no gap, and no new start
			fetched = r.To
		}
		check.Equal(t, fetched, 40*length+maxReadAhead)
		slow := w.Read(40*length, length, mib)
		check.Equal(t, [2]int64{slow.From, slow.To}, [2]int64{fetched, fetched})

		jump := w.Read(500*mib, length, maxReadAhead)
		check.Equal(t, [2]int64{jump.From, jump.To}, [2]int64{500 * mib, 501*mib + length})
		check.Equal(t, [2]bool{slow.Until.Err() == nil, jump.Until.Err() == nil}, [2]bool{false, true})
		w.End()
		check.Equal(t, jump.Until.Err() == nil, false)
	}
}
