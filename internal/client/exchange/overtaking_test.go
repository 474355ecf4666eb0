package exchange

import (
	"testing"

	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestWhichFilesAreOvertaken(t *testing.T) {
	const k = 1 << 10
	for _, c := range []struct {
		unsent       []int64
		second, wait int64
		slow         string
	}{
		{[]int64{40_000 * k, 2 * k}, 1000 * k, 39_000 * k, "a"},
		{[]int64{40_000 * k, 2 * k}, 100_000 * k, 0, ""},
		{[]int64{900 * k, 600 * k, 700 * k}, 1000 * k, 0, "ca"},
		{[]int64{200 * k, 200 * k, 256 * k, 300 * k}, 0, 44 * k, "d"},
	} {
		unsent, names := map[records.ID]int64{}, ""
		for n, size := range c.unsent {
			unsent[records.ID{'a' + byte(n)}] = size
		}
		slow, wait := slowFiles(unsent, c.second)
		for _, id := range slow {
			names += string(id[:1])
		}
		check.Equal(t, names, c.slow)
		check.Equal(t, wait, c.wait)
	}
}
