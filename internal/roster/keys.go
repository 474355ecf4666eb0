package roster

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/faustfs/faustfs/crypto"
)

// Keys holds a volume's key for each epoch, oldest first. It is never empty.
type Keys []crypto.Secret

// current returns the key of the roster's epoch. An entry made with any other
// would leave members with a key that a removed member knows.
func (r *Roster) current(keys Keys) (crypto.Secret, error) {
	if n := r.Epoch(); n >= 0 && n < len(keys) && keyCheck(keys[n]) == r.epochs[n].check {
		return keys[n], nil
	}
	return crypto.Secret{}, errors.New("this device lacks the volume's latest key; ask another admin to make this change")
}

func keyCheck(key crypto.Secret) crypto.Hash { return crypto.Hash(key.Derive(purposeCheck)) }

// Keys unwraps the volume's keys for a member or a guest. They are checked
// against the commitments in the entries, so nobody can slip in a key of their
// own. A removed member gets those up to its removal, and so does one to whom an
// admin has wrapped a wrong key: only with Epoch()+1 keys is it safe to write.
func (r *Roster) Keys(id *crypto.Identity) (Keys, error) {
	var newest *wrapping
	if m, ok := r.Member(id.Public()); ok {
		newest = m.wrapped
	} else if i, ok := r.Invitation(id.Public()); ok {
		newest = i.wrapped
	} else {
		return nil, errors.New("this key is not on the volume's roster")
	}
	for w := newest; w != nil; w = w.earlier { // one bad entry must not lock a member out of what it had
		if keys, ok := r.unwrap(id, w); ok {
			return keys, nil
		}
	}
	return nil, errors.New("the wrapped key is not the volume's")
}

func (r *Roster) unwrap(id *crypto.Identity, w *wrapping) (Keys, bool) {
	key, err := id.Unwrap(purposeEpoch, w.key)
	keys := make(Keys, w.epoch+1)
	for n := w.epoch; err == nil && keyCheck(key) == r.epochs[n].check; n-- {
		if keys[n] = key; n == 0 {
			return keys, true
		}
		var previous []byte
		previous, err = key.Open(nil, purposeChain, r.epochs[n].previous)
		copy(key[:], previous)
	}
	return nil, false
}

type sealedName struct {
	epoch  int
	sealed []byte
}

func (r *Roster) sealed(name []byte) sealedName { return sealedName{r.Epoch(), name} }

func sealName(key crypto.Secret, name string) []byte { return key.Seal(nil, purposeName, []byte(name)) }

// bytes returns nil for what the keys do not open.
func (n sealedName) bytes(keys Keys, purpose crypto.Purpose) []byte {
	if n.epoch >= len(keys) {
		return nil
	}
	plain, _ := keys[n.epoch].Open(nil, purpose, n.sealed)
	return plain
}

// open returns the name, or fallback if its author sealed one that is not valid.
func (n sealedName) open(keys Keys, fallback string) string {
	if name := string(n.bytes(keys, purposeName)); CheckName(name) == nil {
		return name
	}
	return fallback
}

// Name returns the name of a member, or the one that a guest will have.
func (h holder) Name(keys Keys) string {
	return h.name.open(keys, fmt.Sprintf("member-%d", h.Position))
}

// VolumeName returns the name that the founder gave the volume.
func (r *Roster) VolumeName(keys Keys) string { return r.volumeName.open(keys, "volume") }

const maxName = 64

// CheckName says why name cannot name a member or a volume. Such names become
// parts of file names, and arguments of commands.
func CheckName(name string) error {
	unfit := func(c rune) bool { return c == '/' || !unicode.IsPrint(c) }
	switch {
	case name == "" || len(name) > maxName:
		return fmt.Errorf("a name has 1 to %d bytes, and %.80q has %d; choose another", maxName, name, len(name))
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unfit):
		return fmt.Errorf("the name %q holds a slash or a character that cannot be printed; choose another", name)
	case strings.ContainsAny(name[:1], ".- ") || strings.HasSuffix(name, " "):
		return fmt.Errorf("the name %q starts with a dot, a dash or a space, or ends with a space; choose another", name)
	}
	return nil
}
