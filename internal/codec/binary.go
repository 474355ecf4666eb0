package codec

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed is a Reader's only error.
var ErrMalformed = errors.New("malformed record")

// AppendBytes appends field behind its length, for Reader.Bytes.
func AppendBytes(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// A Reader takes fields off the front of a byte slice. After a bad field it
// returns zero values, so a decoder checks once, with Close.
type Reader struct {
	rest []byte
	bad  bool
}

// NewReader reads from data. The slices that it returns share data's memory.
func NewReader(data []byte) *Reader { return &Reader{rest: data} }

// Require marks the input as malformed unless ok.
func (r *Reader) Require(ok bool) {
	if !ok {
		r.rest, r.bad = nil, true
	}
}

// Uint reads an unsigned varint, in its shortest form.
func (r *Reader) Uint() uint64 { return r.upTo(math.MaxUint64) }

// Uint32 reads an unsigned varint of at most 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.upTo(math.MaxUint32)) }

// Size reads an unsigned varint of at most 63 bits.
func (r *Reader) Size() int64 { return int64(r.upTo(math.MaxInt64)) }

func (r *Reader) upTo(limit uint64) uint64 {
	value, n := binary.Uvarint(r.rest)
	if n <= 0 || n > 1 && r.rest[n-1] == 0 || value > limit {
		r.Require(false)
		return 0
	}
	r.rest = r.rest[n:]
	return value
}

// Int reads a signed varint.
func (r *Reader) Int() int64 {
	value := r.Uint()
	return int64(value>>1) ^ -int64(value&1)
}

// Count reads the length of a list whose items take at least itemSize bytes,
// and refuses one that the rest of the input cannot hold.
func (r *Reader) Count(itemSize int) int {
	n := r.Uint()
	if n > uint64(len(r.rest)/itemSize) {
		r.Require(false)
		return 0
	}
	return int(n)
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	var b [1]byte
	r.Fill(b[:])
	return b[0]
}

// Fill reads exactly len(dst) bytes into dst.
func (r *Reader) Fill(dst []byte) {
	r.Require(len(r.rest) >= len(dst))
	r.rest = r.rest[copy(dst, r.rest):]
}

// Bytes reads a field that AppendBytes wrote.
func (r *Reader) Bytes() []byte {
	n := r.Count(1)
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

// Rest reads all that is left.
func (r *Reader) Rest() []byte {
	rest := r.rest
	r.rest = nil
	return rest
}

// More reports whether input is left.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Left returns how many bytes are unread.
func (r *Reader) Left() int { return len(r.rest) }

// Close reports a bad field, or input left over.
func (r *Reader) Close() error {
	if r.bad || r.More() {
		return ErrMalformed
	}
	return nil
}
