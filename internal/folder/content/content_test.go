package content

import (
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/blocks/blockstest"
	"github.com/faustfs/faustfs/internal/folder/tree"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// Whatever another member puts in a content record gives bytes or an error.
func FuzzContent(f *testing.F) {
	one := Extent{End: 5, Block: blocks.Ref{Name: blocks.NameOf([]byte("block"))}}.Entry()
	f.Add(Inline([]byte("small")).Encode())
	f.Add(Content{Size: 9, Stored: 5, Listed: []tree.Entry{one}}.Encode())
	f.Add(Content{Size: 9, Index: tree.Ref{Block: blocks.Ref{Epoch: 1}}}.Encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		c, err := Decode(payload)
		if err != nil {
			return
		}
		source := blockstest.New()
		store := &Store{Blocks: source, Forest: tree.NewForest(source, crypto.Secret{}, tree.Shape{LeafBits: 3, InnerBits: 2}), Written: func() blocks.Position { return 0 }}
		check.Must(source.Put(blocks.Data, []byte("block")))(t)
		d := store.Open(c)
		if n, err := d.Read(t.Context(), 0, make([]byte, 64)); err == nil && int64(n) != min(64, c.Size) {
			t.Fatalf("read %d bytes of %d", n, c.Size)
		}
		if _, err := d.Write(t.Context(), 3, []byte("x")); err == nil {
			_, _ = d.Finish(t.Context())
		}
	})
}
