package home

import (
	"os"
	"path/filepath"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/keyring"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
)

// Key returns the file of the device's key.
func (h Home) Key() keyring.File { return keyring.File(filepath.Join(string(h), "device.key")) }

// Unlock returns the device's key, which it makes if the home has no volumes.
func (h Home) Unlock(ask keyring.Ask) (crypto.Secret, error) {
	if dirs, _ := h.Volumes(); len(dirs) > 0 {
		return h.Key().Open(ask)
	}
	return h.Key().OpenOrCreate(ask)
}

const (
	purposeState crypto.Purpose = "device state"
	purposeGuest crypto.Purpose = "device id"
)

// Guest returns the identity that `faustfs id` prints. It only takes up
// invitations: each membership gets a key of its own.
func Guest(deviceKey crypto.Secret) *crypto.Identity {
	return crypto.NewIdentity(deviceKey.Derive(purposeGuest))
}

// An ID is the public key to which a device can be invited.
type ID struct {
	Key       crypto.PublicKey `cbor:"1,keyasint"`
	Recipient crypto.Recipient `cbor:"2,keyasint"`
}

var idFormat = codec.Format[ID]{Name: "device id", Number: 1}

// ID returns the text of the device's ID.
func (h Home) ID(ask keyring.Ask) (string, error) {
	key, err := h.Unlock(ask)
	if err != nil {
		return "", err
	}
	guest := Guest(key)
	return armor.Line(armor.Identity, idFormat.Encode(ID{guest.Public(), guest.Recipient()})), nil
}

// ParseID finds an ID in text.
func ParseID(text []byte) (ID, error) { return armor.Decode(armor.Identity, idFormat, text) }

// A SeedFile keeps the key of a membership to come, from before the server hears
// of it until the ledger has it.
type SeedFile struct {
	Path      string
	DeviceKey crypto.Secret
}

// Read reports whether the file has a seed.
func (f SeedFile) Read() (crypto.Secret, bool) {
	sealed, _ := os.ReadFile(f.Path)
	plain, err := f.DeviceKey.Open(nil, purposeState, sealed)
	if err != nil || len(plain) != len(crypto.Secret{}) {
		return crypto.Secret{}, false
	}
	return crypto.Secret(plain), true
}

// Write stores a seed durably.
func (f SeedFile) Write(seed crypto.Secret) error {
	if err := disk.MkdirAll(filepath.Dir(f.Path)); err != nil {
		return err
	}
	return disk.WriteFile(f.Path, f.DeviceKey.Seal(nil, purposeState, seed[:]))
}
