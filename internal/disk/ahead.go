package disk

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"os"
)

const (
	// The log's file never changes its size, so a sync writes nothing but the record,
	// and a full disk does not stop it.
	aheadSize = 512 << 10

	// A record is: mark, length, CRC of its offset, length and change, change.
	// A mark is the format number, and random bytes.
	aheadFormat  = 1
	markSize     = 16
	recordHeader = markSize + 4 + 4
)

// ahead is a State's write-ahead log.
type ahead struct {
	path string
	file *os.File
	used bool // by this process

	mark    []byte // as the bbolt file has it
	changes [][]byte
	end     int
	// open is false once anything is in doubt, so that no record follows a bad one.
	open bool
}

// prepare makes sure of the file, and returns a new mark, or nil if it cannot.
func (a *ahead) prepare() []byte {
	if a.file == nil {
		if info, err := os.Stat(a.path); (err != nil || info.Size() != aheadSize) && WriteFile(a.path, make([]byte, aheadSize)) != nil {
			return nil
		}
		var err error
		if a.file, err = os.OpenFile(a.path, os.O_RDWR, 0); err != nil {
			return nil
		}
	}
	if !a.used {
		// Written or read whole, the file is one huge page to the kernel, which each record would dirty.
		DropPages(a.path, 0, aheadSize)
	}
	a.used = true
	mark := make([]byte, markSize)
	rand.Read(mark)
	mark[0] = aheadFormat
	return mark
}

func (a *ahead) restart(mark []byte) { a.mark, a.changes, a.end, a.open = mark, nil, 0, mark != nil }

func (a *ahead) takes(change []byte) bool {
	return a.open && len(change) <= aheadSize/4 && a.end+recordHeader+len(change) <= aheadSize
}

func checksum(offset int, change []byte) uint32 {
	place := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(offset)), uint32(len(change)))
	return crc32.Update(crc32.ChecksumIEEE(place), crc32.IEEETable, change)
}

func (a *ahead) append(change []byte) error {
	record := append(make([]byte, 0, recordHeader+len(change)), a.mark...)
	record = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(record, uint32(len(change))), checksum(a.end, change))
	_, err := a.file.WriteAt(append(record, change...), int64(a.end))
	if err == nil {
		err = SyncData(a.file)
	}
	if a.open = err == nil; a.open {
		a.changes, a.end = append(a.changes, change), a.end+recordHeader+len(change)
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
	for change, ok := a.at(data, 0); ok; change, ok = a.at(data, a.end) {
		a.changes, a.end = append(a.changes, change), a.end+recordHeader+len(change)
	}
	for offset := a.end; offset < len(data); offset++ {
		if _, ok := a.at(data, offset); ok {
			return fmt.Errorf("%s: %w", a.path, ErrCorrupt)
		}
	}
	// The kernel may have given up on writing these pages, and would not try again.
	if _, err := a.file.WriteAt(data[:a.end], 0); err != nil {
		return err
	}
	return SyncData(a.file)
}

func (a *ahead) close() {
	if a.file != nil {
		_ = a.file.Close() // all is synced
	}
}
