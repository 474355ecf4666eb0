package volume

import (
	"encoding/binary"
	"slices"

	"github.com/faustfs/faustfs/crypto"
)

// A nodeID names a file, directory or other node for good: its maker's actor id
// and a counter, or a hash for a conflict copy. The root's is zero.
type nodeID [16]byte

var rootID nodeID

// A link is one of a node's places. The first link of a node has the zero id.
type link struct {
	node, id nodeID
}

// A tag says which of a node's records a key names. A key is the node's id, the
// tag, and for some tags a suffix, so all that belongs to a node lies together.
type tag byte

const (
	tagAttr     tag = 1 + iota // kind, mode and owner
	tagTimes                   // atime and mtime
	tagContent                 // of a file or a symlink
	tagUnlinked                // a link went while others stayed; holds the content's stamp at the time
	tagTouched                 // moves ctime where no other record does
	tagSubdirs                 // index: how many directories a directory holds
	tagPlace                   // + link id: parent and name
	tagXattr                   // + name
	tagEntry                   // index, + hash of a name + name: the links under that name
	tagConflict                // index, under the root, + link: that link has a conflict name
)

// derived tags index the places. They have no dots, and are never joined.
func (t tag) derived() bool { return t == tagSubdirs || t == tagEntry || t == tagConflict }

const keyPrefix = len(nodeID{}) + 1

func (id nodeID) key(t tag, suffix ...byte) []byte {
	key := make([]byte, 0, keyPrefix+len(suffix))
	return append(append(append(key, id[:]...), byte(t)), suffix...)
}

// splitKey takes a key apart. One that is too short gets the tag 0.
func splitKey(key []byte) (id nodeID, t tag, suffix []byte) {
	copy(id[:], key)
	if len(key) < keyPrefix {
		return id, 0, nil
	}
	return id, tag(key[keyPrefix-1]), key[keyPrefix:]
}

// suffix is empty for a node's first link, which is nearly always its only one.
func (l link) suffix() []byte {
	if l.id == (nodeID{}) {
		return nil
	}
	return l.id[:]
}

func linkOf(node nodeID, suffix []byte) link {
	l := link{node: node}
	copy(l.id[:], suffix)
	return l
}

func (l link) placeKey() []byte { return l.node.key(tagPlace, l.suffix()...) }

func (l link) conflictKey() []byte {
	return rootID.key(tagConflict, slices.Concat(l.node[:], l.suffix())...)
}

func linkOfConflict(suffix []byte) link {
	var node nodeID
	n := copy(node[:], suffix)
	return linkOf(node, suffix[n:])
}

// A Cookie is a name's position in its directory. It depends on the name alone,
// so a listing can go on from it whatever has changed meanwhile.
type Cookie uint64

// firstCookie leaves room for "." and "..".
const firstCookie Cookie = 3

const cookieBits = 62

func cookieOf(name string) Cookie {
	hash := crypto.Sum([]byte(name))
	return firstCookie + Cookie(binary.BigEndian.Uint64(hash[:])>>(64-cookieBits))
}

func (id nodeID) cookieKey(c Cookie) []byte {
	return binary.BigEndian.AppendUint64(id.key(tagEntry), uint64(c))
}

func (id nodeID) entryKey(name string) []byte { return append(id.cookieKey(cookieOf(name)), name...) }

func nameOfEntry(suffix []byte) string { return string(suffix[min(8, len(suffix)):]) }
