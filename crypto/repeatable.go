package crypto

import (
	"encoding/binary"
	"slices"
)

// SealRepeatably is Seal with a salt that is the MAC of plain under seed, as in SIV. All
// who have the same seed get the same bytes. A key and nonce still never serve two
// messages, but whoever has seed and s can test guesses of plain against a hash of the result.
func (s Secret) SealRepeatably(dst []byte, purpose Purpose, plain []byte, seed Secret) []byte {
	mac := seed.Derive("repeatable salt").MAC(plain)
	salt, body := mac[:saltSize], make([]byte, lengthSize+padded(len(plain)))
	binary.BigEndian.PutUint32(body, uint32(len(plain)))
	copy(body[lengthSize:], plain)
	return s.aead(purpose, salt).Seal(slices.Concat(dst, salt), zeroNonce[:], body, nil) //nolint:gosec // the key is used for this message alone
}
