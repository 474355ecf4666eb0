package roster

import (
	"errors"
	"fmt"
	"time"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/ustor"
)

// A Format says what a volume may hold, and so which programs can use it. It never falls.
//
// Each entry is a document whose number is the volume's format once the entry has taken
// effect. A program therefore stops at the first entry of a format that it does not know.
type Format uint

// The formats of a volume.
const (
	Format1 Format = 1
	Format2 Format = 2 // adds compressed blocks

	NewestFormat = Format2
)

// Format returns the volume's format.
func (r *Roster) Format() Format { return r.format }

// Needs returns nil if the volume has at least a format. Otherwise its error says that
// feature, such as "compression", needs it, and how to get there.
func (r *Roster) Needs(format Format, feature string) error {
	if r.format >= format {
		return nil
	}
	return fmt.Errorf("%s needs format %d, and the volume has format %d; an admin can change that with `faustfs upgrade`", feature, format, r.format)
}

// UpgradedBy returns the admin who gave the volume its format, or else the founder.
func (r *Roster) UpgradedBy() ustor.Slot { return r.upgradedBy }

// ErrNewest refuses an upgrade that would change nothing.
var ErrNewest = errors.New("the volume has the newest format already")

// Upgrade proposes to move the volume to the newest format.
func (r *Roster) Upgrade(admin *crypto.Identity, now time.Time) (Entry, error) {
	if r.format == NewestFormat {
		return Entry{}, ErrNewest
	}
	return r.propose(admin, body{Time: now.Unix(), Upgrade: NewestFormat})
}

// takeFormat checks that only a founding or an upgrade sets the format.
func (r *Roster) takeFormat(b body) error {
	switch {
	case b.Upgrade != 0 && (b.Upgrade != b.format || b.format <= r.format):
		return errors.New("an upgrade raises the volume's format to that of its own entry")
	case b.Upgrade == 0 && b.Found == nil && b.format != r.format:
		return fmt.Errorf("the roster entry has format %d, and the volume has format %d", b.format, r.format)
	}
	r.format = b.format
	return nil
}
