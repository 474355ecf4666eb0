package disk

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
)

// A mark ties a write-ahead log's records to one commit of the bbolt file. It is the
// format number, the file's id, a count of commits, and random bytes. The id is random
// and never shown, so no change's content can pass for a record.
type mark []byte

const (
	aheadFormat = 1
	countAt     = 1 + 8
	markSize    = countAt + 8 + 7
)

func (m mark) count() uint64 { return binary.BigEndian.Uint64(m[countAt:]) }

// offset says where the log holds the mark itself.
func (m mark) offset() int { return int(m.count()%2) * page }

// next returns a mark that follows m, or a file's first if m is nil.
func (m mark) next() mark {
	next, count := make(mark, markSize), uint64(0)
	rand.Read(next)
	if next[0] = aheadFormat; m != nil {
		copy(next, m[:countAt])
		count = m.count() + 1
	}
	binary.BigEndian.PutUint64(next[countAt:], count)
	return next
}

func (m mark) follows(other mark) bool {
	return bytes.Equal(m[:countAt], other[:countAt]) && m.count() > other.count()
}
