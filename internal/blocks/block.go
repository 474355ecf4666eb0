// Package blocks defines blocks, the immutable ciphertext that holds all of a
// volume's content and structure, and the log in which both sides keep them.
package blocks

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	"lukechampine.com/blake3"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/buffers"
	"github.com/faustfs/faustfs/internal/codec"
)

// MaxSize bounds a sealed block.
const MaxSize = 4 << 20

// A Name is the hash of a block's ciphertext.
type Name crypto.Hash

// String gives enough of the name to tell blocks apart in a message.
func (n Name) String() string { return hex.EncodeToString(n[:8]) }

// NameOf returns the name of a sealed block. Both sides hash every byte of every file, and
// BLAKE3 does that several times faster than SHA-256.
func NameOf(sealed []byte) Name { return blake3.Sum256(sealed) }

// A Block is ciphertext with its name.
type Block struct {
	Name Name
	Data []byte
	// Origin is set on the server only.
	Origin Origin
}

// An Origin says who uploaded a block, and from how far into its outbox. By it,
// cleaning tells garbage from uploads whose head is still to come.
type Origin struct {
	Member   uint32
	Position Position
}

const originSize = 12

func (o Origin) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(dst, o.Member), uint64(o.Position))
}

func decodeOrigin(data []byte) Origin {
	return Origin{binary.BigEndian.Uint32(data), Position(binary.BigEndian.Uint64(data[4:]))}
}

// Plausible reports whether the block is what its name says, as far as that shows without keys.
func (b Block) Plausible() bool {
	return len(b.Data) > 0 && len(b.Data) <= MaxSize && (b.Data[0] == formatWrapped || NameOf(b.Data) == b.Name)
}

// A Ref says which block to fetch, and in which key epoch it was sealed. The zero Ref names nothing.
type Ref struct {
	_     struct{} `cbor:",toarray"`
	Epoch uint32
	Name  Name
}

// Append appends the binary form of r.
func (r Ref) Append(dst []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(r.Epoch)), r.Name[:]...)
}

// HasEpochOf reports whether r gives the key epoch in which a block was sealed.
func (r Ref) HasEpochOf(sealed []byte) bool {
	header := codec.NewReader(sealed)
	return header.Byte() == formatSealed && header.Uint() == uint64(r.Epoch)
}

// ReadRef reads what Ref.Append wrote.
func ReadRef(r *codec.Reader) Ref {
	ref := Ref{Epoch: r.Uint32()}
	r.Fill(ref.Name[:])
	return ref
}

// A Kind says what a block holds. Each kind is sealed for a purpose of its own.
type Kind crypto.Purpose

// The kinds of block.
const (
	Data Kind = "data block"
	Node Kind = "tree node"
	Head Kind = "head"
)

// A block is a format byte, its key epoch, and the sealed bytes.
const (
	formatSealed  = 1
	formatWrapped = 2

	purposeWrap crypto.Purpose = "wrapped block"
)

// SealedSize is enough room to seal so many bytes, with their padding.
func SealedSize(plain int) int { return plain + plain/8 + 256 }

// Seal encrypts plain with the latest of a volume's epoch keys, into buffer if
// that has the room.
func Seal(keys []crypto.Secret, kind Kind, plain, buffer []byte) (Ref, Block) {
	sealed := seal(keys, formatSealed, crypto.Purpose(kind), plain, buffer)
	name := NameOf(sealed)
	return Ref{Epoch: uint32(len(keys) - 1), Name: name}, Block{Name: name, Data: sealed}
}

func seal(keys []crypto.Secret, format byte, purpose crypto.Purpose, plain, buffer []byte) []byte {
	epoch := len(keys) - 1
	return keys[epoch].Seal(binary.AppendUvarint(append(buffer[:0], format), uint64(epoch)), purpose, plain)
}

// ErrUnknownEpoch marks a block whose key is not on the roster, as this device knows it.
var ErrUnknownEpoch = errors.New("the block needs an unknown key epoch")

func open(keys []crypto.Secret, format byte, purpose crypto.Purpose, sealed, buffer []byte) ([]byte, error) {
	r := codec.NewReader(sealed)
	found, epoch, body := r.Byte(), r.Uint(), r.Rest()
	switch {
	case found > formatWrapped:
		return nil, fmt.Errorf("the block has format %d: %w", found, codec.ErrNewer)
	case found != format || r.Close() != nil:
		return nil, codec.ErrMalformed
	case epoch >= uint64(len(keys)):
		return nil, ErrUnknownEpoch
	}
	return keys[epoch].Open(buffer, purpose, body)
}

// Open returns a block's content. The caller has checked the block against its name.
func Open(keys []crypto.Secret, kind Kind, sealed []byte) ([]byte, error) {
	plain, _, err := openInto(nil, keys, kind, sealed)
	return plain, err
}

// OpenData is Open for a Data block. Its content lies in memory, which may go to buffers.Put after use.
func OpenData(keys []crypto.Secret, sealed []byte) (plain, memory []byte, err error) {
	return openInto(buffers.Get(len(sealed)), keys, Data, sealed)
}

// openInto takes over a buffer, and returns it or the one that has replaced it.
func openInto(buffer []byte, keys []crypto.Secret, kind Kind, sealed []byte) (plain, memory []byte, err error) {
	if plain, err = open(keys, formatSealed, crypto.Purpose(kind), sealed, buffer); err == nil || kind != Data {
		return plain, buffer, err
	}
	defer buffers.Put(buffer)
	if plain, err = open(keys, formatSealed, crypto.Purpose(compressed), sealed, buffer); err == nil {
		plain, err = expand(plain)
	}
	return plain, plain, err
}

// Wrap returns a block as it may go to the server. One that was sealed before the
// latest removal is sealed again, whole, so that the removed member cannot read
// it. It keeps its name, and so nothing that refers to it has to change.
func Wrap(keys []crypto.Secret, b Block) Block {
	if r := codec.NewReader(b.Data); r.Byte() == formatSealed && r.Uint() < uint64(len(keys)-1) {
		b.Data = seal(keys, formatWrapped, purposeWrap, b.Data, nil)
	}
	return b
}

// Unwrap reverses Wrap for what the server sent, and checks it against its name.
func Unwrap(keys []crypto.Secret, name Name, data []byte) (sealed []byte, err error) {
	if sealed = data; len(data) > 0 && data[0] == formatWrapped {
		sealed, err = open(keys, formatWrapped, purposeWrap, data, nil)
	}
	if err == nil && NameOf(sealed) != name {
		err = errors.New("its bytes do not match its name")
	}
	return sealed, err
}

// Genuine reports whether a holder of the keys sealed the block, as any kind.
func Genuine(keys []crypto.Secret, sealed []byte) bool {
	buffer := buffers.Get(len(sealed))
	defer buffers.Put(buffer)
	for _, kind := range []Kind{Node, Data, compressed, Head} {
		if _, err := open(keys, formatSealed, crypto.Purpose(kind), sealed, buffer); err == nil {
			return true
		}
	}
	return false
}
