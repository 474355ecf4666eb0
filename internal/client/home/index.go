package home

import (
	"errors"
	"io"
	"os"
	"sync/atomic"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
)

const (
	purposeReuse crypto.Purpose = "reuse index"
	// maxIndexFile is more than an index can take.
	maxIndexFile = 16 << 20
)

var indexFormat = codec.Format[[]byte]{Name: "reuse index", Number: 1}

// An IndexFile holds the index for reuse, sealed with the device's key. It has only hints,
// so it lies outside the Store, and one that is missing or damaged counts as empty.
type IndexFile struct {
	path  string
	key   crypto.Secret
	newer atomic.Pointer[error]
}

// IndexFile returns the volume's.
func (d Dir) IndexFile(deviceKey crypto.Secret) *IndexFile {
	return &IndexFile{path: d.Path("reuse.index"), key: deviceKey}
}

// Load returns the index, or nil.
func (f *IndexFile) Load() []byte {
	file, err := os.Open(f.path)
	if err != nil {
		return nil
	}
	defer file.Close()
	sealed, _ := io.ReadAll(io.LimitReader(file, maxIndexFile)) // a part of it does not open
	document, err := f.key.Open(nil, purposeReuse, sealed)
	if err != nil {
		return nil
	}
	index, err := indexFormat.Decode(document)
	if errors.Is(err, codec.ErrNewer) {
		f.newer.Store(&err)
	}
	return index
}

// Store replaces the index, unless Load has met that of a later release.
func (f *IndexFile) Store(index []byte) error {
	if err := f.newer.Load(); err != nil {
		return *err
	}
	return disk.WriteFile(f.path, f.key.Seal(nil, purposeReuse, indexFormat.Encode(index)))
}
