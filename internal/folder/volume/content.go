package volume

import (
	"encoding/binary"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

const (
	// blockSize is the most file data in one block: what a cold read of one byte fetches.
	blockSize = 256 << 10
	// maxInline is the largest file that sits in its record.
	maxInline = 1 << 10
	// maxListed is the most extents that a record lists. More go in a tree of their own.
	maxListed = 8
	// MaxSize is the largest file.
	MaxSize = 1 << 62
)

// An extent says that a range of a file is a range of a block. What no extent
// covers is a hole.
type extent struct {
	start, end int64 // in the file
	block      blocks.Ref
	skip       int64 // in the block
}

// within returns the part of e inside [from, to).
func (e extent) within(from, to int64) extent {
	start := max(e.start, from)
	return extent{start: start, end: min(e.end, to), block: e.block, skip: e.skip + start - e.start}
}

// extentKey orders extents by their ends, so that a seek finds the first one
// that reaches past an offset.
func extentKey(end int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(end)) }

func (e extent) entry() tree.Entry {
	data := binary.AppendUvarint(make([]byte, 0, 40), uint64(e.end-e.start))
	return tree.Entry{Key: extentKey(e.end), Value: e.block.Append(binary.AppendUvarint(data, uint64(e.skip)))}
}

func decodeExtent(entry tree.Entry) (extent, error) {
	r := codec.NewReader(entry.Value)
	length, skip, block := int64(r.Uint32()), int64(r.Uint32()), blocks.ReadRef(r)
	var end int64
	if len(entry.Key) == 8 {
		end = int64(binary.BigEndian.Uint64(entry.Key))
	}
	r.Require(length > 0 && length <= end && end <= MaxSize && skip+length <= blocks.MaxSize)
	return extent{start: end - length, end: end, block: block, skip: skip}, decoded(r)
}

// content is a file's bytes, in one of three forms.
type content struct {
	size   int64
	stored int64 // size, less the holes

	inline []byte
	listed []tree.Entry
	index  tree.Ref
}

const (
	formInline byte = iota
	formListed
	formIndex
)

func inlineContent(data []byte) content {
	return content{size: int64(len(data)), stored: int64(len(data)), inline: data}
}

func (c content) encode() []byte {
	if int64(len(c.inline)) == c.size {
		return append([]byte{formInline}, c.inline...)
	}
	data := []byte{formListed}
	data = binary.AppendUvarint(binary.AppendUvarint(data, uint64(c.size)), uint64(c.stored))
	if !c.index.Empty() {
		data[0] = formIndex
		return c.index.Append(data)
	}
	for _, e := range c.listed {
		data = codec.AppendBytes(codec.AppendBytes(data, e.Key), e.Value)
	}
	return data
}

func decodeContent(payload []byte) (content, error) {
	r := codec.NewReader(payload)
	form := r.Byte()
	if form == formInline {
		return inlineContent(r.Rest()), decoded(r)
	}
	c := content{size: r.Size(), stored: r.Size()}
	r.Require(form <= formIndex && c.size <= MaxSize)
	if form == formIndex {
		c.index = tree.ReadRef(r)
	}
	for form == formListed && r.More() {
		c.listed = append(c.listed, tree.Entry{Key: r.Bytes(), Value: r.Bytes()})
		r.Require(len(c.listed) <= maxListed)
	}
	return c, decoded(r)
}
