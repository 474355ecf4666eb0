// Package evidence keeps and checks proofs against a server, as texts that anybody can verify.
package evidence

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/faust"
	"github.com/faustfs/faustfs/internal/armor"
	"github.com/faustfs/faustfs/internal/client/home"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/disk"
	"github.com/faustfs/faustfs/internal/roster"
)

// A dossier is evidence with the roster that checking it needs. It holds no name
// and no content.
type dossier struct {
	Roster   []roster.Entry `cbor:"1,keyasint"`
	Evidence faust.Evidence `cbor:"2,keyasint"`
}

var dossierFormat = codec.Format[dossier]{Name: "evidence", Number: 1}

// file outlasts the generation.
const file = "evidence.txt"

// Text returns a proof as text, or "" for none.
func Text(r *roster.Roster, evidence faust.Evidence) string {
	if len(evidence) == 0 {
		return ""
	}
	return armor.Block(armor.Evidence, dossierFormat.Encode(dossier{r.Entries(0), evidence}))
}

// Keep writes a proof to its file, if there is one. An earlier one moves to a file of its own.
func Keep(dir home.Dir, text string) error {
	if text == "" {
		return nil
	}
	if earlier, err := os.ReadFile(dir.Path(file)); err == nil && string(earlier) != text {
		hash := crypto.Sum(earlier)
		if err := disk.WriteFile(dir.Path(fmt.Sprintf("evidence-%x.txt", hash[:8])), earlier); err != nil {
			return err
		}
	}
	return disk.WriteFile(dir.Path(file), []byte(text))
}

// Kept returns the proof that Keep had last.
func Kept(dir home.Dir) (string, error) {
	text, err := os.ReadFile(dir.Path(file))
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("there is no evidence, as this device has never caught the server of %q at a fault; to check on it, compare notes with `faustfs probe`", dir.Name())
	}
	return string(text), err
}

// A Conviction says which server did what.
type Conviction struct {
	Server  crypto.PublicKey
	Finding string
}

// Verify checks the evidence in a text. It needs no keys and no volume.
func Verify(text []byte) (Conviction, error) {
	d, err := armor.Decode(armor.Evidence, dossierFormat, text)
	if err != nil {
		return Conviction{}, err
	}
	r, err := roster.Load(d.Roster)
	var finding string
	if err == nil {
		finding, err = d.Evidence.Verify(r)
	}
	if errors.Is(err, codec.ErrNewer) {
		return Conviction{}, err
	} else if err != nil {
		return Conviction{}, fmt.Errorf("the evidence is forged or altered, and convicts nobody: %w; ask for the output of `faustfs evidence export`", err)
	}
	return Conviction{r.Server(), finding}, nil
}
