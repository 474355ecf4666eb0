package events

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestLastingTroubleIsReportedNowAndThen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var heard []string
		unwritable := filepath.Join(t.TempDir(), "gone") // Notify must hear all the same
		r := &Reporter{Log: Log{Dir: unwritable}, Notify: func(e Event) { heard = append(heard, e.Message) }}
		full := errors.New("full")
		for _, covered := range []error{nil, fault.New(fault.Offline, "x"), fault.New(fault.Failed, "x"), fault.New(fault.Stale, "x")} {
			r.Trouble("covered", covered)
		}
		for range 15 {
			r.Trouble("saving", full)
			time.Sleep(time.Minute)
		}
		r.Trouble("evicting", full)
		r.Mute()
		r.Warn("closing", full)
		r.Report(Event{Kind: Stable, Message: "confirmed"})
		check.Equal(t, heard, []string{"saving: full", "saving: full", "evicting: full", "confirmed"})
	})
}

func TestConflictsThatPileUpSuggestStrict(t *testing.T) {
	var advised []bool
	r := &Reporter{Log: Log{Dir: t.TempDir()}, Notify: func(e Event) { advised = append(advised, strings.Contains(e.Message, "--strict")) }}
	for _, path := range []string{"a.conflict-bob-1.db", "a.conflict-bob-2.db", "b.conflict-bob-2.db", "a.conflict-alice-3.db"} {
		r.Conflicted(path)
	}
	check.Equal(t, advised, []bool{false, false, false, true})
}
