package blocks

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/klauspost/compress"
	"github.com/klauspost/compress/zstd"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/buffers"
)

// compressed is a Data block that holds a zstd frame. Only the purpose of its seal
// says so, which the server cannot see.
const compressed Kind = "compressed data block"

// maxExpanded bounds the content of a compressed block. It is well below MaxSize, so
// that the content always fits a block that is not compressed.
const maxExpanded = 1 << 20

// SealCompressed is Seal for a Data block, which it compresses if that pays. Its size
// then depends on its content, so plain must come from one file alone.
func SealCompressed(keys []crypto.Secret, plain, buffer []byte) (Ref, Block) {
	if len(plain) > maxExpanded || !mayShrink(plain) {
		return Seal(keys, Data, plain, buffer)
	}
	scratch := buffers.Get(encoder.MaxEncodedSize(len(plain)))
	defer buffers.Put(scratch)
	if frame := encoder.EncodeAll(plain, scratch[:0]); pays(len(frame), len(plain)) {
		return Seal(keys, compressed, frame, buffer)
	}
	return Seal(keys, Data, plain, buffer)
}

// pays reports whether a saving is worth the time that each reader spends on it.
func pays(after, before int) bool { return after < before-before/16 }

// mayShrink judges by how evenly the byte values are spread in a few parts of plain.
func mayShrink(plain []byte) bool {
	const parts, partSize = 16, 256
	var sample [parts * partSize]byte
	if len(plain) > len(sample) {
		for n := range parts {
			copy(sample[n*partSize:][:partSize], plain[n*(len(plain)-partSize)/(parts-1):])
		}
		plain = sample[:]
	}
	return pays(compress.ShannonEntropyBits(plain)/8, len(plain))
}

var errExpansion = errors.New("its compressed content is damaged")

// expand returns the content of a frame, in memory from buffers.Get.
func expand(frame []byte) ([]byte, error) {
	var header zstd.Header
	if err := header.Decode(frame); err != nil || !header.HasFCS {
		return nil, errExpansion
	}
	size := header.FrameContentSize
	if size > maxExpanded {
		return nil, fmt.Errorf("%w: it would expand to %d bytes, and the limit is %d", errExpansion, size, maxExpanded)
	}
	plain, err := decoder.DecodeAll(frame, buffers.Get(int(size))[:0])
	if err != nil || uint64(len(plain)) != size {
		return nil, errExpansion
	}
	return plain, nil
}

// Both are safe for concurrent use. They are made at the start, as they hold channels,
// which must belong to no bubble of testing/synctest.
var encoder, decoder = newCoders()

func newCoders() (*zstd.Encoder, *zstd.Decoder) {
	atOnce := min(runtime.GOMAXPROCS(0), 4)
	e, encoding := zstd.NewWriter(nil,
		zstd.WithEncoderLevel(zstd.SpeedDefault), // the fastest gives 5% more bytes; the next saves 3%, in twice the time
		zstd.WithAllLitEntropyCompression(true),
		zstd.WithEncoderCRC(false),   // the seal does that
		zstd.WithSingleSegment(true), // so that even a short frame states its size
		zstd.WithWindowSize(maxExpanded/4),
		zstd.WithEncoderConcurrency(atOnce))
	d, decoding := zstd.NewReader(nil,
		zstd.WithDecoderMaxMemory(maxExpanded),
		zstd.WithDecodeAllCapLimit(true),
		zstd.WithDecoderConcurrency(atOnce))
	if err := errors.Join(encoding, decoding); err != nil {
		panic(err) // the options are fixed
	}
	e.EncodeAll([]byte{0}, nil) // the first use makes its channel
	return e, d
}
