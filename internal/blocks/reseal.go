package blocks

import (
	"encoding/binary"

	"github.com/faustfs/faustfs/crypto"
)

// Reseal is Seal for a block that takes the place of old, which was sealed with oldKey.
// All members who do that get the same block, so their trees stay equal.
func Reseal(keys []crypto.Secret, kind Kind, plain []byte, old Name, oldKey crypto.Secret) (Ref, Block) {
	epoch, seed := len(keys)-1, crypto.Secret(oldKey.Derive("resealing").MAC(old[:]))
	sealed := keys[epoch].SealRepeatably(binary.AppendUvarint([]byte{formatSealed}, uint64(epoch)), crypto.Purpose(kind), plain, seed)
	name := NameOf(sealed)
	return Ref{Epoch: uint32(epoch), Name: name}, Block{Name: name, Data: sealed}
}
