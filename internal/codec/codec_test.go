package codec

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

type document struct {
	Name  string    `cbor:"1,keyasint"`
	Key   [2]byte   `cbor:"2,keyasint"`
	Lists [][]int64 `cbor:"3,keyasint"`
}

var documentFormat = Format[document]{Name: "d", Number: 2}

func unhex(t *testing.T, text string) []byte {
	return check.Must(hex.DecodeString(strings.ReplaceAll(text, " ", "")))(t)
}

func TestAValueHasOneEncoding(t *testing.T) {
	const canonical = "a3 016161 02420102 0380"
	check.Equal(t, Marshal(document{Name: "a", Key: [2]byte{1, 2}}), unhex(t, canonical))
	check.Must(Canonical[document](unhex(t, canonical)))(t)
	for why, text := range map[string]string{
		"keys out of order":     "a3 02420102 016161 0380",
		"a long length":         "a3 01780161 02420102 0380",
		"a short key":           "a3 016161 024101 0380",
		"null for a list":       "a3 016161 02420102 03f6",
		"a missing key":         "a2 016161 02420102",
		"an unknown key":        "a4 016161 02420102 0380 0400",
		"a key twice":           "a4 016161 016161 02420102 0380",
		"an indefinite length":  "a3 016161 02420102 039fff",
		"a tag":                 "c6 a3 016161 02420102 0380",
		"a byte after the end":  "a3 016161 02420102 0380 00",
		"a length past the end": "a3 017b7fffffffffffffff",
	} {
		if _, err := Canonical[document](unhex(t, text)); err == nil {
			t.Error("took", why)
		}
	}
}

func TestDecodingIsBounded(t *testing.T) {
	longest := make([]int64, MaxElements)
	check.Must(Canonical[[]int64](Marshal(longest)))(t)
	_, err := Unmarshal[[]int64](Marshal(append(longest, 0)))
	check.Fails(t, err, "malformed")

	_, err = Canonical[[][]int64](Marshal(slices.Repeat([][]int64{longest}, maxItems/MaxElements)))
	check.Fails(t, err, "too many items")
	check.Must(Canonical[[]byte](Marshal(make([]byte, 2*maxItems))))(t)
	check.Equal(t, items(Marshal(document{Name: "name", Lists: [][]int64{{-1, 1000, math.MaxInt64}}})), 11)
}

func TestAFormatRefusesWhatItCannotRead(t *testing.T) {
	body := Marshal(document{Name: "\xff is not UTF-8"})
	check.Equal(t, check.Must(documentFormat.Canonical(Marshal(envelope{Name: "d", Number: 2, Body: body})))(t).Name, "\xff is not UTF-8")
	for why, e := range map[string]envelope{
		`found "other"`:                {Name: "other", Number: 2, Body: body},
		"no release wrote":             {Name: "d", Number: 1, Body: body},
		"format 3: written by a newer": {Name: "d", Number: 3, Body: Marshal("unlike a document")},
		`"zstd": written by a newer`:   {Name: "d", Number: 2, Features: []string{"zstd"}, Body: body},
		"malformed":                    {Name: "d", Number: 2, Body: Marshal(1)},
	} {
		_, err := documentFormat.Decode(Marshal(e))
		check.Fails(t, err, why)
	}

	extended := Format[map[int]string]{Name: "d", Number: 2}.Encode(map[int]string{1: "known", 9: "unknown"})
	check.Equal(t, check.Must(documentFormat.Decode(extended))(t).Name, "known")
	_, err := documentFormat.Canonical(extended)
	check.Is(t, err, errNotCanonical)
}

func TestReader(t *testing.T) {
	data := AppendBytes(binary.AppendVarint(binary.AppendUvarint([]byte{7}, math.MaxUint64), math.MinInt64), []byte("field"))
	read := func(data []byte) error {
		r := NewReader(data)
		if b, u, i, field := r.Byte(), r.Uint(), r.Int(), r.Bytes(); r.Close() == nil {
			check.Equal(t, b == 7 && u == math.MaxUint64 && i == math.MinInt64 && string(field) == "field", true)
		}
		return r.Close()
	}
	check.OK(t, read(data))
	check.Is(t, read(append(data, 0)), ErrMalformed)
	for end := range data {
		check.Is(t, read(data[:end]), ErrMalformed)
	}
}

func TestABadFieldReadsAsZero(t *testing.T) {
	for text, read := range map[string]func(*Reader) int64{
		"8100":                 func(r *Reader) int64 { return int64(r.Uint()) },
		"8180808010":           func(r *Reader) int64 { return int64(r.Uint32()) },
		"81808080808080808001": (*Reader).Size,
		"02000000":             func(r *Reader) int64 { return int64(r.Count(2)) },
	} {
		r := NewReader(unhex(t, text))
		check.Equal(t, read(r), 0)
		check.Is(t, r.Close(), ErrMalformed)
	}
}

func FuzzCBOR(f *testing.F) {
	d := document{Name: "name", Lists: [][]int64{{1, -1}, nil}}
	f.Add(Marshal(d))
	f.Add(documentFormat.Encode(d))
	f.Fuzz(func(t *testing.T, data []byte) {
		check.Equal(t, items(data) <= len(data), true)
		if d, err := Unmarshal[document](data); err == nil {
			check.Must(Canonical[document](Marshal(d)))(t)
		}
		if d, err := documentFormat.Decode(data); err == nil {
			check.Must(documentFormat.Canonical(documentFormat.Encode(d)))(t)
		}
	})
}

func FuzzReader(f *testing.F) {
	f.Add([]byte{1, 2, 3, 1, 'a', 'r'})
	f.Fuzz(func(t *testing.T, data []byte) {
		r := NewReader(data)
		again := binary.AppendUvarint([]byte{r.Byte()}, uint64(r.Uint32()))
		again = append(AppendBytes(binary.AppendVarint(again, r.Int()), r.Bytes()), r.Rest()...)
		if r.Close() == nil {
			check.Equal(t, again, data)
		}
	})
}
