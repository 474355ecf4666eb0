// Package acl has POSIX access control lists, in the form that Linux gives them as extended attributes.
package acl

import (
	"encoding/binary"
	"math"
	"slices"
)

// A Kind is one of a node's two lists, by the name of its attribute.
type Kind string

const (
	// Access says who may use the node.
	Access Kind = "system.posix_acl_access"
	// Default is what a directory passes on to the nodes that are made in it.
	Default Kind = "system.posix_acl_default"
)

// KindOf reports whether an attribute is a list.
func KindOf(attribute string) (Kind, bool) {
	k := Kind(attribute)
	return k, k == Access || k == Default
}

// A List is valid, or nil for none.
type List []entry

type entry struct {
	Tag    tag
	Rights uint16
	ID     uint32
}

// A tag says whom an entry is for. Entries come in the order of their tags.
type tag uint16

const (
	owner tag = 1 << iota
	namedUser
	owningGroup
	namedGroup
	mask
	others

	named    = namedUser | namedGroup
	required = owner | owningGroup | others
)

const (
	version               = 2
	headerSize, entrySize = 4, 8
	noID                  = math.MaxUint32
	// MaxSize is the longest encoding that FUSE carries.
	MaxSize = 4096
)

// Decode returns nil unless data is a list that the kernel would accept.
func Decode(data []byte) List {
	if len(data) > MaxSize || len(data)%entrySize != headerSize || binary.LittleEndian.Uint32(data) != version {
		return nil
	}
	l := make(List, len(data)/entrySize)
	if _, err := binary.Decode(data[headerSize:], binary.LittleEndian, l); err != nil {
		return nil
	}
	var met, last tag
	for n, e := range l {
		known := e.Tag != 0 && e.Tag <= others && e.Tag&(e.Tag-1) == 0
		if e.Tag&named == 0 {
			l[n].ID = noID
		}
		if !known || e.Rights > 7 || e.Tag < last || e.Tag&named == 0 && e.Tag == last || e.Tag&named != 0 && e.ID == noID {
			return nil
		}
		met, last = met|e.Tag, e.Tag
	}
	if met&required != required || met&named != 0 && met&mask == 0 {
		return nil
	}
	return l
}

// Encode undoes Decode.
func (l List) Encode() []byte {
	data, _ := binary.Append(binary.LittleEndian.AppendUint32(nil, version), binary.LittleEndian, l) // entries have a fixed size
	return data
}

// Extended reports whether a list says more than a mode can.
func (l List) Extended() bool { return len(l) > 3 }

// inMode returns where the entries are that a mode's three digits stand for. The
// middle one is the mask, or without that the owning group.
func (l List) inMode() [3]int { return [...]int{0, len(l) - 2, len(l) - 1} }

// Mode returns the nine permission bits of a list that is not nil.
func (l List) Mode() (mode uint32) {
	for _, at := range l.inMode() {
		mode = mode<<3 | uint32(l[at].Rights)
	}
	return mode
}

// WithMode returns a list that is not nil as chmod(2) leaves it.
func (l List) WithMode(mode uint32) List {
	l = slices.Clone(l)
	for n, at := range l.inMode() {
		l[at].Rights = uint16(mode >> (6 - 3*n) & 7)
	}
	return l
}
