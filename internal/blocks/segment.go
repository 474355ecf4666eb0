package blocks

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/faustfs/faustfs/internal/buffers"

	"github.com/faustfs/faustfs/internal/codec"
)

// A Position is an offset into the log as a whole. A segment file is named by
// the position of its first byte.
type Position int64

const (
	segmentSuffix = ".seg"
	segmentStem   = "faustfs segment "
	segmentHeader = segmentStem + "1\n"

	// A record is: magic, length, name, origin, CRC of the block, CRC of all that, block.
	recordMagic = "\xfaBLK"
	headerSize  = 4 + 4 + len(Name{}) + originSize + 4 + 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type segment struct {
	start, end Position
}

func (s segment) empty() bool { return s.end-s.start <= Position(len(segmentHeader)) }

func (s segment) path(dir string) string {
	return filepath.Join(dir, fmt.Sprintf("%016x%s", int64(s.start), segmentSuffix))
}

// listSegments returns the segments in dir, in order.
func listSegments(dir string) ([]segment, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var segments []segment
	for _, file := range files {
		digits, ok := strings.CutSuffix(file.Name(), segmentSuffix)
		start, err := strconv.ParseUint(digits, 16, 62)
		if !ok || err != nil || len(digits) != 16 {
			continue
		}
		info, err := file.Info()
		if err != nil {
			return nil, err
		}
		if n := len(segments) - 1; n >= 0 { // a failed write may have left bytes behind its last record
			segments[n].end = min(segments[n].end, Position(start))
		}
		segments = append(segments, segment{Position(start), Position(start) + Position(info.Size())})
	}
	return segments, nil
}

// checkFormat refuses a segment that a later release wrote. A header that is
// merely torn or damaged is no reason to give up the records behind it.
func checkFormat(f *os.File) error {
	header := make([]byte, len(segmentHeader))
	if _, err := f.ReadAt(header, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	number, ok := strings.CutPrefix(strings.TrimSuffix(string(header), "\n"), segmentStem)
	if n, err := strconv.Atoi(number); ok && err == nil && n > 1 {
		return fmt.Errorf("%s has format %d: %w", f.Name(), n, codec.ErrNewer)
	}
	return nil
}

func recordHeader(b Block) []byte {
	h := append(make([]byte, 0, headerSize), recordMagic...)
	h = binary.BigEndian.AppendUint32(h, uint32(len(b.Data)))
	h = b.Origin.append(append(h, b.Name[:]...))
	h = binary.BigEndian.AppendUint32(h, crc32.Checksum(b.Data, castagnoli))
	return binary.BigEndian.AppendUint32(h, crc32.Checksum(h, castagnoli))
}

// A header is a record without its block.
type header struct {
	name   Name
	origin Origin
	length int
	crc    uint32
}

func decodeHeader(h []byte) (header, error) {
	length := binary.BigEndian.Uint32(h[4:])
	if crc32.Checksum(h[:headerSize-4], castagnoli) != binary.BigEndian.Uint32(h[headerSize-4:]) || length > MaxSize {
		return header{}, ErrCorrupt
	}
	return header{Name(h[8:]), decodeOrigin(h[8+len(Name{}):]), int(length), binary.BigEndian.Uint32(h[headerSize-8:])}, nil
}

func (h header) block(data []byte) (Block, error) {
	if len(data) != h.length || crc32.Checksum(data, castagnoli) != h.crc {
		return Block{}, ErrCorrupt
	}
	return Block{Name: h.name, Data: data, Origin: h.origin}, nil
}

// smallBlock is the size up to which a copy costs less than a second system call.
const smallBlock = 32 << 10

// readAt returns the block at a known location, in memory from buffers.Get.
func readAt(f *os.File, offset int64, size int) (Block, error) {
	if size > smallBlock {
		b, _, err := readNext(f, offset, nil)
		return b, err
	}
	record := buffers.Get(headerSize + size)
	if _, err := f.ReadAt(record, offset); err != nil {
		return Block{}, shortIsCorrupt(err)
	}
	h, err := decodeHeader(record)
	if err != nil {
		return Block{}, err
	}
	return h.block(record[:copy(record, record[headerSize:])])
}

// writeAt writes a block's record.
func writeAt(f *os.File, offset int64, header, data []byte) error {
	if len(data) <= smallBlock {
		header, data = append(append(buffers.Get(len(header) + len(data))[:0], header...), data...), nil
		defer buffers.Put(header)
	}
	_, err := f.WriteAt(header, offset)
	if err == nil {
		_, err = f.WriteAt(data, offset+int64(len(header)))
	}
	return err
}

// readNext returns the record at offset, or ErrCorrupt if no sound one starts
// there. It leaves out the Data of a block that is not wanted.
func readNext(f *os.File, offset int64, wanted func(Name) bool) (b Block, size int64, err error) {
	var raw [headerSize]byte
	if _, err := f.ReadAt(raw[:], offset); err != nil {
		return b, 0, shortIsCorrupt(err)
	}
	h, err := decodeHeader(raw[:])
	if size = int64(headerSize + h.length); err != nil || wanted != nil && !wanted(h.name) {
		return b, size, err
	}
	data := buffers.Get(h.length)
	if _, err := f.ReadAt(data, offset+int64(headerSize)); err != nil {
		return b, 0, shortIsCorrupt(err)
	}
	b, err = h.block(data)
	return b, size, err
}

func shortIsCorrupt(err error) error {
	if errors.Is(err, io.EOF) {
		return ErrCorrupt
	}
	return err
}

// scan calls visit for each sound and wanted record from a position to the
// segment's end, until visit returns false. It steps over damage, so one torn or
// rotten record never hides those behind it. A nil wanted takes all.
func (s segment) scan(dir string, from Position, wanted func(Name) bool, visit func(at Position, b Block) bool) error {
	f, err := os.Open(s.path(dir))
	if err != nil {
		return err
	}
	defer f.Close()
	size := int64(s.end - s.start)
	for offset := max(int64(from-s.start), int64(len(segmentHeader))); offset < size; {
		b, length, err := readNext(f, offset, wanted)
		switch {
		case errors.Is(err, ErrCorrupt):
			if offset, err = findMagic(f, offset+1, size); err != nil {
				return err
			}
		case err != nil:
			return err
		case b.Data != nil && !visit(s.start+Position(offset), b):
			return nil
		default:
			offset += length
		}
	}
	return nil
}

func recordSize(b Block) int64 { return int64(headerSize + len(b.Data)) }

// findMagic returns the first offset at which a record may start, or size.
func findMagic(f *os.File, offset, size int64) (int64, error) {
	window := make([]byte, 64<<10)
	for ; offset < size; offset += int64(len(window) - len(recordMagic)) {
		n, err := f.ReadAt(window, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		if at := bytes.Index(window[:n], []byte(recordMagic)); at >= 0 {
			return offset + int64(at), nil
		}
	}
	return size, nil
}
