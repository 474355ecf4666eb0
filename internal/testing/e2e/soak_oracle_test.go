//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// The soak test's rule: a piece that was fsynced is in the folder at the end, unless a program
// that could have read it overwrote or deleted it. Each program reads what it is about to destroy.
// A merge can come between the two, so the test must also know what was being merged just then.
//
// For that, each member counts up an xattr of a folder before and after each of its changes.
// A snapshot has all of a member's changes up to some moment, and the kernel caches no xattr.
// So these ticks, as a device reads them, say exactly how far it has merged each member.

// ticks has a count for each member.
type ticks map[string]uint64

// An edit is a change that may bring content to a name.
type edit struct {
	by            string
	before, after uint64 // its member's ticks
	piece         piece  // that it writes, if any
	synced        bool
	moves         bool // it may bring any piece of the family, as a rename does
}

// A wipe is an overwrite or a deletion.
type wipe struct {
	by   string
	read []piece
	// What the device had merged before it read, and after it was done. They are nil if it
	// read through the handle that it wrote with, which no merge changes.
	from, to ticks
}

// mayHave reports whether the device may have had an edit by the end of the wipe.
func (w wipe) mayHave(e *edit) bool { return e.by == w.by || w.to[e.by] >= e.before }

// raced reports whether an edit may have been merged between the reading and the wipe.
func (w wipe) raced(e *edit) bool { return e.by != w.by && w.mayHave(e) && w.from[e.by] < e.after }

// A family is a few names among which files are renamed, with their conflict copies, and all
// that was done to them. Its content never leaves it.
type family struct {
	name    string
	movable bool // it has a second name, and sees renames and restores, which excuse much

	mu    sync.Mutex
	edits []*edit
	wipes []wipe
	story []string
}

// excused reports whether a program could have read an edit's piece when it destroyed something.
func (f *family) excused(e *edit) bool {
	return slices.ContainsFunc(f.wipes, func(w wipe) bool {
		moved := slices.ContainsFunc(f.edits, func(other *edit) bool { return other.moves && w.raced(other) })
		return slices.Contains(w.read, e.piece) || w.raced(e) || moved && w.mayHave(e)
	})
}

// owed returns the pieces that must be in the folder. Of a member that has left for good,
// only those count that the others have merged.
func (f *family) owed(left ticks) (pieces []piece) {
	for _, e := range f.edits {
		if merged, gone := left[e.by]; e.synced && (!gone || merged >= e.after) && !f.excused(e) {
			pieces = append(pieces, e.piece)
		}
	}
	return pieces
}

func (f *family) record(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

const storyTime = "15:04:05.000"

func (f *family) tell(format string, args ...any) {
	f.record(func() { f.story = append(f.story, time.Now().Format(storyTime)+" "+fmt.Sprintf(format, args...)) })
}

// untold returns what has happened since it was last called.
func (f *family) untold() (story string) {
	f.record(func() { story, f.story = strings.Join(f.story, "\n"), nil })
	return story
}

func TestSoakOracle(t *testing.T) {
	t.Parallel()
	written := &edit{by: "bob", before: 3, after: 4, piece: piece{1, 1}, synced: true}
	renamed := &edit{by: "carol", before: 7, after: 8, moves: true}
	for name, c := range map[string]struct {
		wipe wipe
		left ticks
		owed bool
	}{
		"it was read":                    {wipe: wipe{by: "alice", read: []piece{written.piece}}},
		"it came in between":             {wipe: wipe{by: "alice", from: ticks{"bob": 3}, to: ticks{"bob": 3}}},
		"a rename came in between":       {wipe: wipe{by: "alice", from: ticks{"bob": 4}, to: ticks{"bob": 4, "carol": 7}}},
		"its member left unheard":        {left: ticks{"bob": 3}},
		"its member left":                {left: ticks{"bob": 4}, owed: true},
		"it had not come":                {wipe: wipe{by: "alice", to: ticks{"bob": 2, "carol": 7}}, owed: true},
		"it had come, and was not shown": {wipe: wipe{by: "alice", from: ticks{"bob": 4}, to: ticks{"bob": 9}}, owed: true},
		"the writer's handle lacked it":  {wipe: wipe{by: "alice"}, owed: true},
	} {
		t.Run(name, func(t *testing.T) {
			f := family{edits: []*edit{written, renamed}, wipes: []wipe{c.wipe}}
			check.Equal(t, slices.Contains(f.owed(c.left), written.piece), c.owed)
		})
	}
}
