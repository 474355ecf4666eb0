package crypto

import (
	"bytes"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestARepeatableSealRepeatsOnlyForTheSameMessageAndSeed(t *testing.T) {
	key, seed := NewSecret(), NewSecret()
	sealed := key.SealRepeatably(nil, "test", []byte("one"), seed)
	check.Equal(t, string(check.Must(key.Open(nil, "test", sealed))(t)), "one")
	check.Equal(t, len(sealed), len(key.Seal(nil, "test", []byte("one"))))
	check.Equal(t, key.SealRepeatably(nil, "test", []byte("one"), seed), sealed)
	for _, other := range [][]byte{key.SealRepeatably(nil, "test", []byte("two"), seed), key.SealRepeatably(nil, "test", []byte("one"), NewSecret())} {
		check.Equal(t, bytes.Equal(other[:saltSize], sealed[:saltSize]), false)
	}
}
