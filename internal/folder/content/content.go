// Package content holds the bytes of files: the form in which a record names their
// blocks, and the drafts through which they are read and written.
package content

import (
	"encoding/binary"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/folder/tree"
)

const (
	// BlockSize is the most file data in one block: what a cold read of one byte fetches.
	BlockSize = 256 << 10
	// MaxInline is the largest file that sits in its record.
	MaxInline = 1 << 10
	// MaxListed is the most extents that a record lists. More go in a tree of their own.
	MaxListed = 8
	// MaxSize is the largest file.
	MaxSize = 1 << 62
)

// An Extent says that a range of a file is a range of a block. What no extent
// covers is a hole.
type Extent struct {
	Start, End int64 // in the file
	Block      blocks.Ref
	skip       int64 // in the block
}

// within returns the part of e inside [from, to).
func (e Extent) within(from, to int64) Extent {
	start := max(e.Start, from)
	return Extent{Start: start, End: min(e.End, to), Block: e.Block, skip: e.skip + start - e.Start}
}

// Want returns the extent's block, for fetching.
func (e Extent) Want() blocks.Want {
	return blocks.Want{Kind: blocks.Data, Ref: e.Block, Size: e.skip + e.End - e.Start}
}

// extentKey orders extents by their ends, so that a seek finds the first one
// that reaches past an offset.
func extentKey(end int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(end)) }

// Entry returns the extent as an index holds it.
func (e Extent) Entry() tree.Entry {
	data := binary.AppendUvarint(make([]byte, 0, 40), uint64(e.End-e.Start))
	return tree.Entry{Key: extentKey(e.End), Value: e.Block.Append(binary.AppendUvarint(data, uint64(e.skip)))}
}

// DecodeExtent undoes Extent.Entry.
func DecodeExtent(entry tree.Entry) (Extent, error) {
	r := codec.NewReader(entry.Value)
	length, skip, block := int64(r.Uint32()), int64(r.Uint32()), blocks.ReadRef(r)
	var end int64
	if len(entry.Key) == 8 {
		end = int64(binary.BigEndian.Uint64(entry.Key))
	}
	r.Require(length > 0 && length <= end && end <= MaxSize && skip+length <= blocks.MaxSize)
	return Extent{Start: end - length, End: end, Block: block, skip: skip}, tree.Decoded(r)
}

// Content is a file's bytes, in one of three forms.
type Content struct {
	Size   int64
	Stored int64 // size, less the holes

	Inline []byte
	Listed []tree.Entry
	Index  tree.Ref
}

const (
	formInline byte = iota
	formListed
	formIndex
)

// Inline returns content that needs no block.
func Inline(data []byte) Content {
	return Content{Size: int64(len(data)), Stored: int64(len(data)), Inline: data}
}

// Encode returns the payload of a record.
func (c Content) Encode() []byte {
	if int64(len(c.Inline)) == c.Size {
		return append([]byte{formInline}, c.Inline...)
	}
	data := []byte{formListed}
	data = binary.AppendUvarint(binary.AppendUvarint(data, uint64(c.Size)), uint64(c.Stored))
	if !c.Index.Empty() {
		data[0] = formIndex
		return c.Index.Append(data)
	}
	for _, e := range c.Listed {
		data = codec.AppendBytes(codec.AppendBytes(data, e.Key), e.Value)
	}
	return data
}

// Decode undoes Encode.
func Decode(payload []byte) (Content, error) {
	r := codec.NewReader(payload)
	form := r.Byte()
	if form == formInline {
		return Inline(r.Rest()), tree.Decoded(r)
	}
	c := Content{Size: r.Size(), Stored: r.Size()}
	r.Require(form <= formIndex && c.Size <= MaxSize)
	if form == formIndex {
		c.Index = tree.ReadRef(r)
	}
	for form == formListed && r.More() {
		c.Listed = append(c.Listed, tree.Entry{Key: r.Bytes(), Value: r.Bytes()})
		r.Require(len(c.Listed) <= MaxListed)
	}
	return c, tree.Decoded(r)
}

// HasBlocks reports whether an encoded content can name blocks.
func HasBlocks(payload []byte) bool { return len(payload) > 0 && payload[0] != formInline }

// IsEmpty reports whether an encoded content has no bytes.
func IsEmpty(payload []byte) bool { return len(payload) == 1 && payload[0] == formInline }
