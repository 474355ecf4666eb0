package records

import (
	"encoding/binary"
	"strings"
	"syscall"
	"time"

	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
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

// Valid reports whether k is one of the kinds.
func (k Kind) Valid() bool { return k == FIFO || k != 0 && k%2 == 0 && k <= Socket }

// HasContent tells files and symlinks from the rest.
func (k Kind) HasContent() bool { return k == Regular || k == Symlink }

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
	r.Require(a.Kind.Valid() && a.Mode <= 0o7777)
	return a, tree.Decoded(r)
}

// A Time covers all that utimensat can set, which time.Time does not.
type Time struct {
	Seconds int64
	Nanos   uint32
}

// TimeOf converts t.
func TimeOf(t time.Time) Time { return Time{Seconds: t.Unix(), Nanos: uint32(t.Nanosecond())} }

// After reports whether t is later than u.
func (t Time) After(u Time) bool {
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
	return t, tree.Decoded(r)
}

// A Place is where one link of a node is.
type Place struct {
	Parent   ID
	Name     string
	Kind     Kind // the node's, so that listings follow from places alone
	conflict bool // a repair chose the name
}

func (p Place) encode() []byte {
	flags := byte(0)
	if p.conflict {
		flags = 1
	}
	data := append(make([]byte, 0, keyPrefix+1+len(p.Name)), p.Parent[:]...)
	return append(append(data, byte(p.Kind), flags), p.Name...)
}

func decodePlace(payload []byte) (Place, error) {
	var p Place
	r := codec.NewReader(payload)
	r.Fill(p.Parent[:])
	p.Kind, p.conflict, p.Name = Kind(r.Byte()), r.Byte() == 1, string(r.Rest())
	r.Require(p.Kind.Valid() && CheckName(p.Name) == nil)
	return p, tree.Decoded(r)
}

// Linux's limits on a name and on the value of an extended attribute, in bytes.
const (
	MaxName  = 255
	MaxXattr = 64 << 10
)

// CheckName says why no link can have a name.
func CheckName(name string) error {
	switch {
	case len(name) > MaxName:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}

// An Occupant is a link in the index of a directory. A name has several only
// in the middle of a merge.
type Occupant struct {
	Link
	Kind Kind
}

func encodeOccupants(occupants []Occupant) []byte {
	var data []byte
	for _, o := range occupants {
		data = codec.AppendBytes(append(append(data, o.Node[:]...), byte(o.Kind)), o.suffix())
	}
	return data
}

func decodeOccupants(data []byte) ([]Occupant, error) {
	var occupants []Occupant
	r := codec.NewReader(data)
	for r.More() {
		var node ID
		r.Fill(node[:])
		kind := Kind(r.Byte())
		r.Require(kind.Valid() && node != RootID)
		occupants = append(occupants, Occupant{Link: linkOf(node, r.Bytes()), Kind: kind})
	}
	return occupants, tree.Decoded(r)
}
