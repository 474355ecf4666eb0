package device

import (
	"bytes"
	"fmt"
	"sync"
	"testing"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/folder/content"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/foldertest"
)

// Buffers change hands all the time, and with the least cache, blocks are gone before they are read.
func TestReadersOfTheSameBlocksGetTheRightBytes(t *testing.T) {
	alice := found(t)
	var refs []blocks.Ref
	var want [][]byte
	for n := range 40 {
		data := randomBytes(content.MaxInline + 1 + n*n*160)
		(&foldertest.Member{Volume: alice.Volume, T: t, Ctx: t.Context()}).Put(fmt.Sprint(n), data)
		item := check.Must(alice.Volume.Present(t.Context()).Find(fmt.Sprint(n)))(t)
		check.OK(t, records.Reach{Extent: func(e content.Extent) { refs = append(refs, e.Block) }}.Item(item))
		want = append(want, []byte(data))
	}
	check.OK(t, alice.Sync(t.Context()))
	absent := blocks.Ref{Name: blocks.Name{1}}

	for name, size := range map[string]int64{"bob": DefaultCacheSize, "carol": MinCacheSize} {
		d, _ := open(t, invite(t, alice, name), Options{CacheSize: size})
		check.OK(t, d.Sync(t.Context()))
		var readers sync.WaitGroup
		for reader := range 4 {
			readers.Go(func() {
				wants := []blocks.Want{{Kind: blocks.Data, Ref: absent}}
				for _, ref := range refs[reader*5:] {
					wants = append(wants, blocks.Want{Kind: blocks.Data, Ref: ref, Size: 100_000})
				}
				d.Blocks.Prefetch(t.Context(), wants)
				for n, ref := range refs {
					offset := reader * len(want[n]) / 4
					got := make([]byte, len(want[n]))
					size, err := d.Blocks.Read(t.Context(), ref, int64(offset), got)
					if err != nil || !bytes.Equal(got[:size], want[n][offset:]) {
						t.Errorf("%s read %d bytes of block %d from %d, and they are wrong: %v", name, size, n, offset, err)
					}
				}
			})
		}
		readers.Wait()
		_, err := d.Blocks.Read(t.Context(), absent, 0, nil)
		check.Equal(t, fault.KindOf(err), fault.Damaged)
		check.Equal(t, check.Must(d.Blocks.Get(t.Context(), blocks.Data, refs[39]))(t), want[39])
	}
}
