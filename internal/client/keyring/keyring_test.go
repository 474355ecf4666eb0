package keyring

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func saying(passphrase string) Ask { return func() ([]byte, error) { return []byte(passphrase), nil } }

func TestLocking(t *testing.T) {
	f := File(filepath.Join(t.TempDir(), "home", "key"))
	key := check.Must(f.OpenOrCreate(nil))(t)
	check.OK(t, f.Store(key, []byte("right")))
	check.Equal(t, bytes.Contains(check.Must(os.ReadFile(string(f)))(t), key[:]), false)
	_, err := f.OpenOrCreate(nil)
	check.Is(t, err, ErrLocked)
	_, err = f.Open(saying("wrong"))
	check.Is(t, err, ErrPassphrase)
	check.Equal(t, check.Must(f.Open(saying("right")))(t), key)
}

func TestADamagedKeyIsNeitherUsedNorReplaced(t *testing.T) {
	f := File(filepath.Join(t.TempDir(), "key"))
	for _, data := range [][]byte{
		{}, []byte("text"), format.Encode(stored{}),
		format.Encode(stored{Lock: &lock{Passes: 1, KiB: 1 << 31, Lanes: 1}}),
		format.Encode(stored{Lock: &lock{KiB: 8}}),
	} {
		check.OK(t, os.WriteFile(string(f), data, 0o600))
		_, err := f.OpenOrCreate(saying("any"))
		check.Fails(t, err, "is damaged")
		check.Equal(t, check.Must(os.ReadFile(string(f)))(t), data)
	}
}
