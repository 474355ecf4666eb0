package codec

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// ErrNewer marks data that only a later release can read.
var ErrNewer = errors.New("written by a newer faustfs; upgrade this program to read it")

// A Format names one kind of stored or sent document, whose body is a T.
type Format[T any] struct {
	Name   string
	Number uint
}

type envelope struct {
	_        struct{} `cbor:",toarray"`
	Name     string
	Number   uint
	Features []string // that a reader must know; this release knows none
	Body     cbor.RawMessage
}

// Encode wraps body with the format's name and number.
func (f Format[T]) Encode(body T) []byte {
	return Marshal(envelope{Name: f.Name, Number: f.Number, Body: Marshal(body)})
}

// Decode refuses a document of another kind, and with ErrNewer one of a later
// format or with a feature that this release lacks.
func (f Format[T]) Decode(data []byte) (T, error) { return f.decode(decoder, data, Unmarshal[T]) }

// DecodeOwn is Decode for what this program has stored, and nobody else can have.
// It has no limit on lists, so that whatever was stored can be read back.
func (f Format[T]) DecodeOwn(data []byte) (T, error) {
	return f.decode(ownDecoder, data, func(body []byte) (T, error) { return unmarshal[T](ownDecoder, body) })
}

// Canonical is Decode for a document that all its readers must understand alike.
// It takes only the bytes that Encode gives, and so no key that T does not know.
func (f Format[T]) Canonical(data []byte) (T, error) {
	body, err := f.decode(decoder, data, Canonical[T])
	if err == nil && !bytes.Equal(f.Encode(body), data) {
		var none T
		return none, fmt.Errorf("%s: %w", f.Name, errNotCanonical)
	}
	return body, err
}

func (f Format[T]) decode(decoder cbor.DecMode, data []byte, decodeBody func([]byte) (T, error)) (T, error) {
	var none T
	e, err := unmarshal[envelope](decoder, data)
	switch {
	case err != nil:
		return none, fmt.Errorf("%s: %w", f.Name, err)
	case e.Name != f.Name:
		return none, fmt.Errorf("found %.40q in place of %q", e.Name, f.Name)
	case e.Number > f.Number:
		return none, fmt.Errorf("%s has format %d: %w", f.Name, e.Number, ErrNewer)
	case e.Number < f.Number:
		return none, fmt.Errorf("%s has format %d, which no release wrote", f.Name, e.Number)
	case len(e.Features) > 0:
		return none, fmt.Errorf("%s needs the feature %.40q: %w", f.Name, e.Features[0], ErrNewer)
	}
	body, err := decodeBody(e.Body)
	if err != nil {
		return none, fmt.Errorf("%s: %w", f.Name, err)
	}
	return body, nil
}

// NumberOf returns the format number that a document claims, or 0 if data is none.
func NumberOf(data []byte) uint {
	e, _ := Unmarshal[envelope](data)
	return e.Number
}
