// Package crypto holds the keys, signatures and sealing of faustfs: SHA-256,
// Ed25519, HKDF-SHA-256, AES-256-GCM, and HPKE with ML-KEM-768 + X25519.
// Blocks are named by BLAKE3.
//
// Every signature and derived key is bound to a [Purpose], so nothing made for
// one use passes for another.
package crypto

import "crypto/sha256"

// Suite names the primitives of this package. A volume's first roster entry
// records it, and a reader refuses any other.
const Suite = "sha256-blake3-ed25519-aes256gcm-mlkem768x25519"

// domain starts everything that is signed or derived, and holds the format number.
const domain = "faustfs/1/"

// A Hash is a digest of 256 bits. The zero Hash stands for "nothing".
type Hash [sha256.Size]byte

// Sum returns the SHA-256 of data.
func Sum(data []byte) Hash { return sha256.Sum256(data) }

// A Purpose says what a signature or a key is for. It must not contain NUL.
type Purpose string

func (p Purpose) label() string { return domain + string(p) + "\x00" }

// A Scope binds a signature to one generation of one volume.
type Scope struct {
	_          struct{} `cbor:",toarray"`
	Volume     [16]byte
	Generation Hash
}

func (s Scope) bind(purpose Purpose, message []byte) []byte {
	label := purpose.label()
	bound := make([]byte, 0, len(label)+len(s.Volume)+len(s.Generation)+len(message))
	bound = append(bound, label...)
	bound = append(bound, s.Volume[:]...)
	bound = append(bound, s.Generation[:]...)
	return append(bound, message...)
}
