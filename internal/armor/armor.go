// Package armor turns bytes into text that survives being passed on by people,
// and finds that text again in whatever mail, chat and editors have made of it.
package armor

import (
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
)

// A Kind says what a text is for. It shows in the text's first word.
type Kind string

// The kinds of text.
const (
	Invitation Kind = "invitation"
	Probe      Kind = "probe"
	Evidence   Kind = "evidence"
	Ticket     Kind = "ticket"
	Identity   Kind = "id"
)

var kinds = []Kind{Invitation, Probe, Evidence, Ticket, Identity}

// MaxText bounds the text that is searched.
const MaxText = 48 << 20

// MaxPayload is what a Block of that size has room for.
const MaxPayload = 29 << 20

// Why Find returns nothing.
var (
	ErrAbsent  = errors.New("there is no such text")
	ErrCutOff  = errors.New("it is cut off, or has lost characters")
	ErrAltered = errors.New("it was mistyped or altered on the way")
)

// A text is: "faustfs-", its kind, "-", the Word of its header, the Word of its
// payload, and "-end". Only its letters and digits count, in either case.
const (
	format     = 1
	headerSize = 5 // the format, and the payload's length
	checkSize  = 6
	ending     = "end"
)

var alphabet = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

func (k Kind) opening() string { return "faustfs-" + string(k) + "-" }

// Word returns data with a checksum, as one word of letters and digits.
func Word(data []byte) string {
	sum := crypto.Sum(data)
	return alphabet.EncodeToString(slices.Concat(data, sum[:checkSize]))
}

// ParseWord reverses Word, for data of a known size.
func ParseWord(word string, size int) ([]byte, error) {
	word = strings.ToLower(word)
	if len(word) < wordChars(size) {
		return nil, ErrCutOff
	}
	data, err := alphabet.DecodeString(word)
	if err != nil || len(data) != size+checkSize || Word(data[:size]) != word {
		return nil, ErrAltered
	}
	return data[:size], nil
}

func wordChars(size int) int { return alphabet.EncodedLen(size + checkSize) }

// Line returns the text for payload, on one line.
func Line(kind Kind, payload []byte) string {
	header := binary.BigEndian.AppendUint32([]byte{format}, uint32(len(payload)))
	return kind.opening() + Word(header) + Word(payload) + "-" + ending
}

// Block returns the text for payload in lines short enough for mail.
func Block(kind Kind, payload []byte) string {
	var block strings.Builder
	for line := range slices.Chunk([]byte(Line(kind, payload)), 72) {
		block.Write(line)
		block.WriteByte('\n')
	}
	return block.String()
}

// Decode is FindOne for a payload in a known format.
func Decode[T any](kind Kind, format codec.Format[T], text []byte) (value T, err error) {
	payload, err := FindOne(kind, text)
	if err != nil {
		return value, err
	}
	if value, err = format.Decode(payload); err != nil && !errors.Is(err, codec.ErrNewer) {
		err = fmt.Errorf("the %s was not written by faustfs (%w); ask for a new one", kind, err)
	}
	return value, err
}
