package events

import (
	"errors"
	"path/filepath"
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
