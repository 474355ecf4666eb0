package reuse

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestTheIndexIsBoundedAndKeepsWhatIsSeenAgain(t *testing.T) {
	t.Parallel()
	var x index
	often := place{records.ID{2}, 7}
	for n := range fingerprint(3 * generationSize) {
		if x.add(n+1, place{records.ID{1}, int64(n)}, records.RootID); n%(generationSize/2) == 0 {
			x.add(0, often, records.RootID)
		}
	}
	for _, x := range []index{x, decodeIndex(x.encode())} {
		check.Equal(t, len(x.young)+len(x.old) <= 2*generationSize, true)
		check.Equal(t, x.places(0), []place{often})
		check.Equal(t, x.places(1), nil)
		check.Equal(t, x.places(3*generationSize), []place{{records.ID{1}, 3*generationSize - 1}})
	}
}

func TestAFailedSaveIsMadeAgain(t *testing.T) {
	f, saves := New(Config{Enabled: func() bool { return true }, Load: func() []byte { return nil }}), 0
	for _, outcome := range []error{errors.New("full"), nil, nil} {
		f.Seen(records.ID{1}, 0, make([]byte, 2000), 2000)
		check.Is(t, f.Save(func([]byte) error { saves++; return outcome }), outcome)
	}
	check.Equal(t, saves, 2)
}

func TestAnchorsMoveWithTheBytesAndDependOnTheKey(t *testing.T) {
	data := make([]byte, 64<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	found := func(key crypto.Secret, skip int) map[int]fingerprint {
		all := map[int]fingerprint{}
		for at, seen := range newScanner(key).anchors(data[skip:]) {
			if at+skip > 1000 {
				all[at+skip] = seen
			}
		}
		return all
	}
	anchors := found(crypto.Secret{1}, 0)
	check.Equal(t, len(anchors) > 80 && len(anchors) < 180, true)
	check.Equal(t, found(crypto.Secret{1}, 333), anchors)
	shared := 0
	for at := range found(crypto.Secret{2}, 0) {
		if _, ok := anchors[at]; ok {
			shared++
		}
	}
	check.Equal(t, shared < 5, true)
}
