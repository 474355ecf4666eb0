package volume

import (
	"encoding/binary"
	"strings"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/codec"
)

// A Kind is what a node is. It never changes. The numbers are POSIX's S_IFMT >> 12.
type Kind byte

// The kinds of node.
const (
	FIFO        Kind = 1
	CharDevice  Kind = 2
	Directory   Kind = 4
	BlockDevice Kind = 6
	Regular     Kind = 8
	Symlink     Kind = 10
	Socket      Kind = 12
)

func (k Kind) valid() bool { return k == FIFO || k != 0 && k%2 == 0 && k <= Socket }

func (k Kind) hasContent() bool { return k == Regular || k == Symlink }

// Attr is a node's kind, mode and owner.
type Attr struct {
	Kind     Kind
	Mode     uint32 // the twelve permission bits
	UID, GID uint32
	Device   uint32
}

func (a Attr) encode() []byte {
	data := append(make([]byte, 0, 12), byte(a.Kind))
	for _, field := range []uint32{a.Mode & 0o7777, a.UID, a.GID, a.Device} {
		data = binary.AppendUvarint(data, uint64(field))
	}
	return data
}

func decodeAttr(payload []byte) (Attr, error) {
	r := codec.NewReader(payload)
	a := Attr{Kind: Kind(r.Byte()), Mode: r.Uint32(), UID: r.Uint32(), GID: r.Uint32(), Device: r.Uint32()}
	r.Require(a.Kind.valid() && a.Mode <= 0o7777)
	return a, decoded(r)
}

// A Time covers all that utimensat can set, which time.Time does not.
type Time struct {
	Seconds int64
	Nanos   uint32
}

// TimeOf converts t.
func TimeOf(t time.Time) Time { return Time{Seconds: t.Unix(), Nanos: uint32(t.Nanosecond())} }

func (t Time) after(u Time) bool {
	return t.Seconds > u.Seconds || t.Seconds == u.Seconds && t.Nanos > u.Nanos
}

type times struct{ atime, mtime Time }

func (t times) encode() []byte {
	data := make([]byte, 0, 20)
	for _, field := range []Time{t.atime, t.mtime} {
		data = binary.AppendUvarint(binary.AppendVarint(data, field.Seconds), uint64(field.Nanos))
	}
	return data
}

func decodeTimes(payload []byte) (times, error) {
	r := codec.NewReader(payload)
	t := times{atime: Time{r.Int(), r.Uint32()}, mtime: Time{r.Int(), r.Uint32()}}
	r.Require(t.atime.Nanos < 1e9 && t.mtime.Nanos < 1e9)
	return t, decoded(r)
}

// A place is where one link of a node is.
type place struct {
	parent   nodeID
	name     string
	kind     Kind // the node's, so that listings follow from places alone
	conflict bool // a repair chose the name
}

func (p place) encode() []byte {
	flags := byte(0)
	if p.conflict {
		flags = 1
	}
	data := append(make([]byte, 0, keyPrefix+1+len(p.name)), p.parent[:]...)
	return append(append(data, byte(p.kind), flags), p.name...)
}

func decodePlace(payload []byte) (place, error) {
	var p place
	r := codec.NewReader(payload)
	r.Fill(p.parent[:])
	p.kind, p.conflict, p.name = Kind(r.Byte()), r.Byte() == 1, string(r.Rest())
	r.Require(p.kind.valid() && checkName(p.name) == nil)
	return p, decoded(r)
}

// MaxName is the longest name, in bytes.
const MaxName = 255

func checkName(name string) error {
	switch {
	case len(name) > MaxName:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}

// An occupant is a link in the index of a directory. A name has several only
// in the middle of a merge.
type occupant struct {
	link
	kind Kind
}

func encodeOccupants(occupants []occupant) []byte {
	var data []byte
	for _, o := range occupants {
		data = codec.AppendBytes(append(append(data, o.node[:]...), byte(o.kind)), o.suffix())
	}
	return data
}

func decodeOccupants(data []byte) ([]occupant, error) {
	var occupants []occupant
	r := codec.NewReader(data)
	for r.More() {
		var node nodeID
		r.Fill(node[:])
		kind := Kind(r.Byte())
		r.Require(kind.valid() && node != rootID)
		occupants = append(occupants, occupant{link: linkOf(node, r.Bytes()), kind: kind})
	}
	return occupants, decoded(r)
}
