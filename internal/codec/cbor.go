// Package codec holds the two encodings that faustfs stores and sends: strict
// CBOR for messages, and a compact binary form for the records of the tree.
package codec

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/fxamacker/cbor/v2"
)

// MaxElements bounds every CBOR array and map that comes from others. Marshal does
// not check it: whoever sends a list must keep it this short.
const MaxElements = 4096

var (
	encoder = must(func() (cbor.EncMode, error) {
		options := cbor.CoreDetEncOptions()
		options.NilContainers = cbor.NilContainerAsEmpty
		return options.EncMode()
	}())
	decoder    = decoderFor(MaxElements)
	ownDecoder = decoderFor(math.MaxInt32)
)

func decoderFor(elements int) cbor.DecMode {
	return must(cbor.DecOptions{
		DupMapKey:        cbor.DupMapKeyEnforcedAPF,
		IndefLength:      cbor.IndefLengthForbidden,
		TagsMd:           cbor.TagsForbidden,
		UTF8:             cbor.UTF8DecodeInvalid, // file names are bytes
		MaxNestedLevels:  16,
		MaxArrayElements: elements,
		MaxMapPairs:      elements,
	}.DecMode())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Marshal returns the one deterministic encoding of value. It panics on a type
// that CBOR cannot express, which no input can bring about.
func Marshal[T any](value T) []byte {
	return must(encoder.Marshal(value))
}

// Unmarshal decodes data, and ignores map keys that T does not know.
func Unmarshal[T any](data []byte) (T, error) { return unmarshal[T](decoder, data) }

func unmarshal[T any](decoder cbor.DecMode, data []byte) (T, error) {
	var value T
	if err := decoder.Unmarshal(data, &value); err != nil {
		return value, fmt.Errorf("malformed data: %w", err)
	}
	return value, nil
}

var errNotCanonical = errors.New("malformed data: not in canonical form")

// Canonical decodes data only if Marshal would give the same bytes back. A
// signature over a part of the result is then one over the received bytes.
func Canonical[T any](data []byte) (T, error) {
	if len(data) > maxItems && items(data) > maxItems {
		var none T
		return none, errors.New("malformed data: too many items")
	}
	value, err := Unmarshal[T](data)
	if err == nil && !bytes.Equal(Marshal(value), data) {
		err = errNotCanonical
	}
	return value, err
}

// maxItems bounds the memory that a message takes once decoded: in nested
// arrays, one byte can stand for a whole struct.
const maxItems = 1 << 18

// items counts the data items in well-formed CBOR.
func items(data []byte) (n int) {
	const byteString, textString = 2, 3
	for ; len(data) > 0; n++ {
		major, argument := data[0]>>5, uint64(data[0]&31)
		data = data[1:]
		if argument >= 24 {
			size := min(1<<(argument-24), len(data))
			argument = 0
			for _, b := range data[:size] {
				argument = argument<<8 | uint64(b)
			}
			data = data[size:]
		}
		if major == byteString || major == textString {
			data = data[min(argument, uint64(len(data))):]
		}
	}
	return n
}
