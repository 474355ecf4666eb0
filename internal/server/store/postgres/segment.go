package postgres

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"slices"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/server/store"
)

// A segment is one object: this header, then for each block its name, its size,
// the CRC-32C of its bytes, and those. It is written once, whole.
const (
	segmentHeader = "faustfs object 1\n"
	recordHeader  = len(blocks.Name{}) + 4 + 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A segmentID is when the segment was begun, in microseconds by the database's
// clock, and eight random bytes. So ids and keys sort by age.
type segmentID [16]byte

func firstSegmentAt(t time.Time) (id segmentID) {
	binary.BigEndian.PutUint64(id[:], uint64(t.UnixMicro()))
	return id
}

func newSegmentID(now time.Time) segmentID {
	id := firstSegmentAt(now)
	rand.Read(id[8:])
	return id
}

func parseSegmentID(name string) (id segmentID, ok bool) {
	raw, _ := hex.DecodeString(name)
	copy(id[:], raw)
	return id, id.String() == name
}

func (id segmentID) String() string { return hex.EncodeToString(id[:]) }

func (id segmentID) begun() time.Time { return time.UnixMicro(int64(binary.BigEndian.Uint64(id[:]))) }

func directory(g store.Generation) string { return hex.EncodeToString(g[:]) + "/" }

func (id segmentID) key(g store.Generation) string { return directory(g) + id.String() }

func blockKey(g store.Generation, name blocks.Name) []byte { return slices.Concat(g[:], name[:]) }

// endOf follows all keys that start with a generation.
func endOf(g store.Generation) []byte {
	return append(g[:], bytes.Repeat([]byte{0xff}, len(blocks.Name{})+1)...)
}

// A location is a row of the block index.
type location struct {
	blocks.Listing
	segment segmentID
	start   int
}

func (l location) end() int { return l.start + recordHeader + l.Size }

func appendHeader(dst []byte, name blocks.Name, data []byte) []byte {
	dst = binary.BigEndian.AppendUint32(append(dst, name[:]...), uint32(len(data)))
	return binary.BigEndian.AppendUint32(dst, crc32.Checksum(data, castagnoli))
}

// cut returns the block from a part of its segment that begins at base, or nil if it is damaged.
func (l location) cut(part []byte, base int) []byte {
	if l.start < base || l.Size < 0 || l.end()-base > len(part) {
		return nil
	}
	record := part[l.start-base : l.end()-base]
	if data := record[recordHeader:]; bytes.Equal(record[:recordHeader], appendHeader(nil, l.Name, data)) {
		return data
	}
	return nil
}

// A draft is a segment in the making, with its index rows as columns.
type draft struct {
	generation        store.Generation
	data              []byte
	keys, replaced    [][]byte
	starts, sizes     []int
	members, outboxes []int64
}

// add appends a block, which takes the place of its copy in another segment.
func (d *draft) add(b blocks.Block, replaced segmentID) {
	if d.empty() {
		d.data = append(d.data, segmentHeader...)
	}
	d.keys, d.replaced = append(d.keys, blockKey(d.generation, b.Name)), append(d.replaced, replaced[:])
	d.starts, d.sizes = append(d.starts, len(d.data)), append(d.sizes, len(b.Data))
	d.members, d.outboxes = append(d.members, int64(b.Origin.Member)), append(d.outboxes, int64(b.Origin.Position))
	d.data = append(appendHeader(d.data, b.Name, b.Data), b.Data...)
}

func (d *draft) empty() bool { return len(d.keys) == 0 }
