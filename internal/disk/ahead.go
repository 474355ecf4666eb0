package disk

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const (
	// The log's file never changes its size, so a sync writes nothing but the record,
	// and on most file systems a full disk does not stop it.
	aheadSize = 512 << 10
	// Each write has pages of its own, so that a power cut garbles no earlier one.
	page = 4 << 10
	// The first two pages take turns to hold the mark.
	firstRecord = 2 * page

	// A mark is the format number, the number of its page, and random bytes.
	aheadFormat = 1
	markSize    = 16
	// A record is: mark, length, CRC of its offset, length and change, change.
	recordHeader = markSize + 4 + 4
)

func pages(size int) int { return (size + page - 1) / page * page }

// ahead is a State's write-ahead log.
type ahead struct {
	path string
	file *os.File

	mark    []byte // as the bbolt file has it
	changes [][]byte
	end     int
	// open is false once anything is in doubt, so that no record follows a bad one.
	open bool
}

// prepare returns a new mark, which the file durably has beside the present one, or nil if it cannot.
func (a *ahead) prepare() []byte {
	if a.file == nil && a.create() != nil {
		return nil
	}
	mark := make([]byte, markSize)
	rand.Read(mark)
	if mark[0], mark[1] = aheadFormat, 0; a.mark != nil {
		mark[1] = 1 - a.mark[1]
	}
	if a.write(int(mark[1])*page, mark) != nil {
		return nil
	}
	return mark
}

func (a *ahead) create() (err error) {
	if info, missing := os.Stat(a.path); missing != nil || info.Size() != aheadSize {
		err = WriteFile(a.path, make([]byte, aheadSize))
	} else {
		err = SyncDir(filepath.Dir(a.path)) // whoever made it may not have got that far
	}
	if err == nil {
		a.file, err = os.OpenFile(a.path, os.O_RDWR, 0)
	}
	a.splitPages()
	return err
}

// splitPages follows reading or writing the file whole. The kernel then holds it as
// one huge page, all of which each record would dirty.
func (a *ahead) splitPages() { DropPages(a.path, 0, aheadSize) }

func (a *ahead) write(offset int, parts ...[]byte) error {
	data := slices.Concat(parts...)
	if _, err := a.file.WriteAt(append(data, make([]byte, pages(len(data))-len(data))...), int64(offset)); err != nil {
		return err
	}
	return SyncData(a.file)
}

func (a *ahead) restart(mark []byte) {
	a.mark, a.changes, a.end, a.open = mark, nil, firstRecord, mark != nil
}

func (a *ahead) takes(change []byte) bool {
	return a.open && len(change) <= aheadSize/4 && a.end+recordHeader+len(change) <= aheadSize
}

func (a *ahead) add(change []byte) {
	a.changes, a.end = append(a.changes, change), a.end+pages(recordHeader+len(change))
}

func checksum(offset int, change []byte) uint32 {
	place := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(offset)), uint32(len(change)))
	return crc32.Update(crc32.ChecksumIEEE(place), crc32.IEEETable, change)
}

func (a *ahead) append(change []byte) error {
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(change))), checksum(a.end, change))
	err := a.write(a.end, a.mark, header, change)
	if a.open = err == nil; a.open {
		a.add(change)
	}
	return err
}

// at returns the change in the record at an offset, if that is sound.
func (a *ahead) at(data []byte, offset int) (change []byte, ok bool) {
	record := data[offset:]
	if len(record) < recordHeader || !bytes.Equal(record[:markSize], a.mark) {
		return nil, false
	}
	length := binary.BigEndian.Uint32(record[markSize:])
	if length > uint32(len(record)-recordHeader) {
		return nil, false
	}
	change = record[recordHeader:][:length]
	return change, checksum(offset, change) == binary.BigEndian.Uint32(record[markSize+4:])
}

// recover reads the records. Only the last can be torn, so a sound one behind a bad one is damage.
func (a *ahead) recover() (err error) {
	if len(a.mark) > 0 && a.mark[0] > aheadFormat {
		return fmt.Errorf("%s has format %d, which is of a later release; upgrade this program", a.path, a.mark[0])
	}
	if a.file, err = os.OpenFile(a.path, os.O_RDWR, 0); err != nil {
		return fmt.Errorf("the latest changes are missing: %w", err)
	}
	data := make([]byte, aheadSize)
	if _, err := io.ReadFull(a.file, data); err != nil {
		return fmt.Errorf("%s: %w (%w)", a.path, ErrCorrupt, err)
	}
	if len(a.mark) != markSize || a.mark[1] > 1 || !bytes.HasPrefix(data[int(a.mark[1])*page:], a.mark) {
		return fmt.Errorf("%s: %w, or is not from the same moment as the file beside it; restore the whole directory from a backup", a.path, ErrCorrupt)
	}
	a.end = firstRecord
	for change, ok := a.at(data, a.end); ok; change, ok = a.at(data, a.end) {
		a.add(change)
	}
	for offset := a.end; offset < len(data); offset += page {
		if _, ok := a.at(data, offset); ok {
			return fmt.Errorf("%s: %w; restore the whole directory from a backup", a.path, ErrCorrupt)
		}
	}
	defer a.splitPages()
	// The kernel may have given up on writing the last record, and would not try again.
	if n := len(a.changes); n > 0 {
		last := a.end - pages(recordHeader+len(a.changes[n-1]))
		if _, err := a.file.WriteAt(data[last:a.end], int64(last)); err != nil && !errors.Is(err, syscall.ENOSPC) {
			return err
		}
	}
	return SyncData(a.file)
}

func (a *ahead) close() {
	if a.file != nil {
		_ = a.file.Close() // all is synced
	}
}
