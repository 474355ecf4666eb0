package events

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/words"
)

func TestTheLogIsBoundedAndAFollowerMissesNothing(t *testing.T) {
	log := &Log{Dir: t.TempDir()}
	follower, next := &Reader{Dir: log.Dir}, 0
	for n := range 3000 {
		check.Must(log.Append(Event{Kind: Stable, Member: fmt.Sprint(n), Message: strings.Repeat("x", 1000)}))(t)
		if n%700 != 699 && n != 2999 {
			continue
		}
		for _, e := range check.Must(follower.Next())(t) {
			check.Equal(t, e.Member, fmt.Sprint(next))
			next++
		}
	}
	check.Equal(t, next, 3000)
	if left := check.Must((&Reader{Dir: log.Dir}).Next())(t); len(left) < 900 || len(left) > 2000 || left[len(left)-1].Member != "2999" {
		t.Fatalf("the log holds %d events", len(left))
	}
}

func TestATornLineCostsOnlyItself(t *testing.T) {
	log := &Log{Dir: t.TempDir()}
	check.OK(t, os.WriteFile(filepath.Join(log.Dir, "events.jsonl"), []byte(`{"kind":"online"}`+"\n"+`{"kind":"sta`), 0o600))
	check.Must(log.Append(Event{Kind: Fail}))(t)
	check.Equal(t, check.Must((&Reader{Dir: log.Dir}).Next())(t), []Event{{Kind: Online}, {Kind: Fail}})
}

func FuzzPrintable(f *testing.F) {
	f.Add("plain é\x1b[2J\u009b\u202e\xff\n")
	f.Fuzz(func(t *testing.T, text string) {
		shown := words.Printable(text)
		check.Equal(t, strings.ContainsFunc(shown, func(c rune) bool { return !unicode.IsPrint(c) }), false)
		check.Equal(t, words.Printable(shown), shown)
	})
}
