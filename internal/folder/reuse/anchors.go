package reuse

import (
	"hash/crc32"
	"iter"
	"math/rand/v2"

	"github.com/faustfs/faustfs/crypto"
)

const (
	// headSize is how much of a file's start has one fingerprint. It is more than the
	// licence or header that many files share.
	headSize = 16 << 10
	// anchorBits makes one position in 512 an anchor.
	anchorBits = 9
	// anchorContext is how many bytes before a position decide whether it is an anchor.
	anchorContext = 64
	// anchorSize is how many bytes after an anchor make its fingerprint.
	anchorSize = 256
	// maxAnchors bounds the work for data that repeats itself.
	maxAnchors = 1024
)

// A fingerprint stands for some bytes. Equal ones prove nothing.
type fingerprint uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A scanner finds anchors: positions that depend only on the bytes before them, and so
// move with those. It is keyed, so that nobody else can tell or choose where they are.
type scanner struct {
	gear [256]uint64
	seed uint32
}

func newScanner(key crypto.Secret) *scanner {
	s, stream := &scanner{}, rand.NewChaCha8(key.Derive("reuse anchors"))
	for n := range s.gear {
		s.gear[n] = stream.Uint64()
	}
	s.seed = uint32(stream.Uint64())
	return s
}

func (s *scanner) fingerprint(data []byte) fingerprint {
	return fingerprint(crc32.Update(s.seed, castagnoli, data))
}

// head returns the fingerprint of a file that starts with data, if that is enough to tell.
func (s *scanner) head(data []byte, whole bool) (fingerprint, bool) {
	if len(data) < headSize && !whole {
		return 0, false
	}
	return s.fingerprint(data[:min(len(data), headSize)]), true
}

// anchors yields the first maxAnchors positions in data, with their fingerprints.
func (s *scanner) anchors(data []byte) iter.Seq2[int, fingerprint] {
	return func(yield func(int, fingerprint) bool) {
		var hash uint64
		for at, end, found := 0, len(data)-anchorSize, 0; at < end && found < maxAnchors; found++ {
			var n int
			n, hash = s.roll(hash, data[at:end])
			if at += n; at >= anchorContext && isAnchor(hash) && !yield(at, s.fingerprint(data[at:][:anchorSize])) {
				return
			}
		}
	}
}

// roll adds bytes to a gear hash up to the next anchor, and returns how many.
func (s *scanner) roll(hash uint64, data []byte) (int, uint64) {
	for n, b := range data {
		if hash = hash<<1 + s.gear[b]; isAnchor(hash) {
			return n + 1, hash
		}
	}
	return len(data), hash
}

func isAnchor(hash uint64) bool { return hash>>(64-anchorBits) == 0 }
