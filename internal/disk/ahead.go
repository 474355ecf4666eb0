package disk

import (
	"bytes"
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

	// A record is: mark, length, CRC of its offset, length, mark and change, change.
	recordHeader = markSize + 4 + 4
)

func pages(size int) int { return (size + page - 1) / page * page }

// ahead is a State's write-ahead log.
type ahead struct {
	path string
	file *os.File

	mark    mark // of the records that count, as the bbolt file has it
	last    mark // the latest that it has had
	changes [][]byte
	end     int
	// open is false once anything is in doubt, so that no record follows a bad one.
	open bool
}

// prepare returns a new mark, which the file durably has beside the present one, or nil if it cannot.
func (a *ahead) prepare() mark {
	if a.file == nil && a.create() != nil {
		return nil
	}
	mark := a.last.next()
	if a.write(mark.offset(), mark) != nil {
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

func (a *ahead) restart(mark mark) {
	if mark != nil {
		a.last = mark
	}
	a.mark, a.changes, a.end, a.open = mark, nil, firstRecord, mark != nil
}

func (a *ahead) takes(change []byte) bool {
	return a.open && len(change) <= aheadSize/4 && a.end+recordHeader+len(change) <= aheadSize
}

func (a *ahead) add(change []byte) {
	a.changes, a.end = append(a.changes, change), a.end+pages(recordHeader+len(change))
}

func checksum(offset int, m mark, change []byte) uint32 {
	place := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(offset)), uint32(len(change)))
	return crc32.Update(crc32.ChecksumIEEE(append(place, m...)), crc32.IEEETable, change)
}

func (a *ahead) append(change []byte) error {
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(len(change))), checksum(a.end, a.mark, change))
	err := a.write(a.end, a.mark, header, change)
	if a.open = err == nil; a.open {
		a.add(change)
	}
	return err
}

// recordAt returns the mark and change of the record at an offset, or a nil mark if none is sound.
func recordAt(data []byte, offset int) (mark, []byte) {
	record := data[offset:]
	length := binary.BigEndian.Uint32(record[markSize:])
	if length > uint32(len(record)-recordHeader) {
		return nil, nil
	}
	change := record[recordHeader:][:length]
	if checksum(offset, record[:markSize], change) != binary.BigEndian.Uint32(record[markSize+4:]) {
		return nil, nil
	}
	return record[:markSize], change
}

func (a *ahead) mismatch() error {
	return fmt.Errorf("%s: %w, or is not from the same moment as the file beside it; restore the whole directory from a backup", a.path, ErrCorrupt)
}

// checkNotAhead refuses a log with records that follow a commit which the bbolt file lacks.
// bbolt falls back on the commit before, without a word, if the last one's page is damaged.
func (a *ahead) checkNotAhead(data []byte) error {
	for offset := firstRecord; offset < len(data); offset += page {
		if mark(data[offset:][:markSize]).follows(a.last) {
			if found, _ := recordAt(data, offset); found != nil {
				return a.mismatch()
			}
		}
	}
	return nil
}

// recover reads the records, if any count.
func (a *ahead) recover() error {
	if len(a.last) > 0 && a.last[0] > aheadFormat {
		return fmt.Errorf("%s has format %d, which is of a later release; upgrade this program", a.path, a.last[0])
	}
	if len(a.last) != markSize {
		return a.mismatch()
	}
	defer a.splitPages()
	data, err := readLog(a.path)
	switch {
	case err != nil && a.mark == nil:
		return nil // the bbolt file has everything
	case err != nil:
		return fmt.Errorf("the latest changes are missing: %w", err)
	}
	if err := a.checkNotAhead(data); err != nil || a.mark == nil {
		return err
	}
	return a.replay(data)
}

func readLog(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data := make([]byte, aheadSize)
	if _, err := io.ReadFull(f, data); err != nil {
		return nil, fmt.Errorf("%s: %w (%w)", path, ErrCorrupt, err)
	}
	return data, nil
}

// replay takes the records of a.mark. Only the last can be torn, so a sound one behind a bad one is damage.
func (a *ahead) replay(data []byte) (err error) {
	if !bytes.HasPrefix(data[a.mark.offset():], a.mark) {
		return a.mismatch()
	}
	a.end = firstRecord
	for offset := a.end; offset < len(data); offset = max(offset+page, a.end) {
		switch found, change := recordAt(data, offset); {
		case !bytes.Equal(found, a.mark):
		case offset == a.end:
			a.add(change)
		default:
			return fmt.Errorf("%s: %w; restore the whole directory from a backup", a.path, ErrCorrupt)
		}
	}
	if a.file, err = os.OpenFile(a.path, os.O_RDWR, 0); err != nil {
		return err
	}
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
