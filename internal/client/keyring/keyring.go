// Package keyring keeps a device's one key, from which all its other secrets are
// derived or with which they are sealed. A passphrase can lock it.
package keyring

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"

	"golang.org/x/crypto/argon2"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
)

// An Ask gets the passphrase. It is called only for a key that is locked.
type Ask func() ([]byte, error)

// A File is the path of a key.
type File string

type stored struct {
	Key  *crypto.Secret `cbor:"1,keyasint,omitempty"`
	Lock *lock          `cbor:"2,keyasint,omitempty"`
}

// A lock is the key, sealed with what Argon2id makes of the passphrase.
type lock struct {
	Salt   [16]byte `cbor:"1,keyasint"`
	Passes uint32   `cbor:"2,keyasint"`
	KiB    uint32   `cbor:"3,keyasint"`
	Lanes  uint8    `cbor:"4,keyasint"`
	Sealed []byte   `cbor:"5,keyasint"`
}

var format = codec.Format[stored]{Name: "device key", Number: 1}

const purpose crypto.Purpose = "device key"

// Why a locked key does not open.
var (
	ErrLocked     = errors.New("this device's key is locked; give its passphrase with --passphrase-file, or run the command on a terminal")
	ErrPassphrase = errors.New("the passphrase is wrong; try again")
)

func (l *lock) key(passphrase []byte) crypto.Secret {
	defer debug.FreeOSMemory()
	return crypto.Secret(argon2.IDKey(passphrase, l.Salt[:], l.Passes, l.KiB, l.Lanes, uint32(len(crypto.Secret{}))))
}

func (l *lock) sane() bool {
	return l.Passes >= 1 && l.Passes <= 64 && l.KiB <= 1<<20 && l.Lanes >= 1
}

func (f File) read() (stored, error) {
	data, err := os.ReadFile(string(f))
	if err != nil {
		return stored{}, err
	}
	s, err := format.Decode(data)
	if err == nil && s.Key == nil && (s.Lock == nil || !s.Lock.sane()) {
		err = codec.ErrMalformed
	}
	if err != nil && !errors.Is(err, codec.ErrNewer) {
		return s, fmt.Errorf("%s is damaged (%w); put back a copy of that one file, or join afresh with another --home", f, err)
	}
	return s, err
}

// Locked reports whether Open will need a passphrase.
func (f File) Locked() bool {
	s, err := f.read()
	return err == nil && s.Key == nil
}

// Open returns the key.
func (f File) Open(ask Ask) (crypto.Secret, error) {
	s, err := f.read()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return crypto.Secret{}, fmt.Errorf("%w; put back a copy of that one file, or join afresh with another --home", err)
	case err != nil:
		return crypto.Secret{}, err
	case s.Key != nil:
		return *s.Key, nil
	case ask == nil:
		return crypto.Secret{}, ErrLocked
	}
	passphrase, err := ask()
	if err != nil {
		return crypto.Secret{}, err
	}
	plain, err := s.Lock.key(passphrase).Open(nil, purpose, s.Lock.Sealed)
	if err != nil || len(plain) != len(crypto.Secret{}) {
		return crypto.Secret{}, ErrPassphrase
	}
	return crypto.Secret(plain), nil
}

// OpenOrCreate is Open, but makes a key if there is none.
func (f File) OpenOrCreate(ask Ask) (crypto.Secret, error) {
	err := disk.MkdirAll(filepath.Dir(string(f)))
	if err == nil {
		_, err = disk.ReadOrCreate(string(f), func() []byte { return format.Encode(stored{Key: new(crypto.NewSecret())}) })
	}
	if err != nil {
		return crypto.Secret{}, fmt.Errorf("cannot keep the device's key: %w; choose another directory with --home", err)
	}
	return f.Open(ask)
}

// Store writes the key, locked with the passphrase unless that is empty.
func (f File) Store(key crypto.Secret, passphrase []byte) error {
	if len(passphrase) == 0 {
		return disk.WriteFile(string(f), format.Encode(stored{Key: &key}))
	}
	l := &lock{Passes: 3, KiB: 64 << 10, Lanes: 4} // RFC 9106's choice for modest memory
	rand.Read(l.Salt[:])
	l.Sealed = l.key(passphrase).Seal(nil, purpose, key[:])
	return disk.WriteFile(string(f), format.Encode(stored{Lock: l}))
}
