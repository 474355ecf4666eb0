package blocks

import (
	"bytes"
	"slices"
	"testing"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/testing/check"
)

var twoEpochs = []crypto.Secret{{1}, {2}}

// openServed is what a member does with the bytes that the server sends for a name.
func openServed(keys []crypto.Secret, kind Kind, name Name, served []byte) ([]byte, error) {
	sealed, err := Unwrap(keys, name, served)
	if err != nil {
		return nil, err
	}
	return Open(keys, kind, sealed)
}

func sealText(keys []crypto.Secret, text string) Block {
	_, b := Seal(keys, Data, []byte(text), nil)
	return b
}

func TestABlockOpensAsItsOwnKindAlone(t *testing.T) {
	ref, b := Seal(twoEpochs, Data, []byte("content"), nil)
	check.Equal(t, ref, Ref{Epoch: 1, Name: b.Name})
	check.Equal(t, string(check.Must(openServed(twoEpochs, Data, b.Name, b.Data))(t)), "content")
	for _, kind := range []Kind{Node, Head} {
		_, err := openServed(twoEpochs, kind, b.Name, b.Data)
		check.Fails(t, err, "damaged")
	}
}

func TestAServerCannotSwapOrReorderBlocks(t *testing.T) {
	otherVolume := []crypto.Secret{{3}, {4}}
	file := []Block{sealText(twoEpochs, "one"), sealText(twoEpochs, "one"), sealText(twoEpochs[:1], "two"), sealText(twoEpochs[:1], "three")}
	for asked, want := range file {
		for sent, b := range append(slices.Clone(file), sealText(otherVolume, "one")) {
			for _, served := range [][]byte{b.Data, Wrap(twoEpochs, b).Data} {
				_, err := openServed(twoEpochs, Data, want.Name, served)
				check.Equal(t, err == nil, sent == asked)
			}
		}
	}
}

func TestAServerCannotTruncateOrAlterABlock(t *testing.T) {
	b := sealText(twoEpochs[:1], "content")
	for _, whole := range [][]byte{b.Data, Wrap(twoEpochs, b).Data} {
		wrong := [][]byte{append(slices.Clone(whole), 0)}
		for at := range whole {
			flipped := slices.Clone(whole)
			flipped[at] ^= 1
			wrong = append(wrong, flipped, whole[:at], whole[at+1:])
		}
		for _, served := range wrong {
			for _, name := range []Name{b.Name, NameOf(served)} { // the seal holds even without the name
				if plain, err := openServed(twoEpochs, Data, name, served); err == nil {
					t.Fatalf("%x opens as %q", served, plain)
				}
			}
		}
	}
}

func TestAnUnknownEpochOrFormatIsRefused(t *testing.T) {
	b := sealText(twoEpochs, "content")
	for _, keys := range [][]crypto.Secret{nil, twoEpochs[:1]} {
		_, err := openServed(keys, Data, b.Name, b.Data)
		check.Is(t, err, ErrUnknownEpoch)
	}
	for format, want := range map[byte]error{0: codec.ErrMalformed, formatWrapped: codec.ErrMalformed, formatWrapped + 1: codec.ErrNewer} {
		_, err := Open(twoEpochs, Data, append([]byte{format}, b.Data[1:]...))
		check.Is(t, err, want)
	}
}

func TestARemovedMemberCannotReadABlockUploadedAfterwards(t *testing.T) {
	known := twoEpochs[:1]
	early := sealText(known, "sealed before the removal")
	uploaded := Wrap(twoEpochs, early)
	check.Equal(t, uploaded.Plausible() && !bytes.Contains(uploaded.Data, early.Data[2:34]), true)
	check.Equal(t, string(check.Must(openServed(twoEpochs, Data, early.Name, uploaded.Data))(t)), "sealed before the removal")
	for _, b := range []Block{uploaded, sealText(twoEpochs, "sealed after it")} {
		_, err := openServed([]crypto.Secret{known[0], known[0]}, Data, b.Name, b.Data)
		check.Fails(t, err, "another key")
		check.Equal(t, Wrap(twoEpochs, b), b)
	}
}

func FuzzServedBlock(f *testing.F) {
	b := sealText(twoEpochs[:1], "content")
	f.Add(b.Data)
	f.Add(Wrap(twoEpochs, b).Data)
	f.Fuzz(func(t *testing.T, served []byte) {
		for _, name := range []Name{b.Name, NameOf(served)} {
			if plain, err := openServed(twoEpochs, Data, name, served); err == nil {
				check.Equal(t, string(plain), "content")
			}
		}
	})
}
