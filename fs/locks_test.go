package fs

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

const modeLetters = "urw"

// parseLock reads a lock such as "a w 0-9": owner, mode and range. A capital owner has a flock.
func parseLock(t *testing.T, text string) (l lock) {
	t.Helper()
	var owner, mode rune
	check.Must(fmt.Sscanf(strings.TrimSpace(text), "%c %c %d-%d", &owner, &mode, &l.first, &l.last))(t)
	l.owner, l.pid, l.via = lockOwner(owner), uint32(owner), handle(owner)
	l.mode, l.flock = lockMode(strings.IndexRune(modeLetters, mode)), owner < 'a'
	return l
}

func describe(locks lockSet) string {
	var parts []string
	for _, l := range locks {
		parts = append(parts, fmt.Sprintf("%c %c %d-%d", rune(l.owner), modeLetters[l.mode], l.first, l.last))
	}
	return strings.Join(parts, ", ")
}

func TestSettingLocks(t *testing.T) {
	for name, c := range map[string]struct {
		requests, want string
		refused        int
	}{
		"readers share":           {"a r 0-9, b r 5-5", "a r 0-9, b r 5-5", 0},
		"a writer excludes":       {"a w 0-9, b r 9-20, b w 10-20", "a w 0-9, b w 10-20", 1},
		"a reader bars upgrading": {"a r 0-9, b r 0-0, a w 0-9", "a r 0-9, b r 0-0", 1},
		"neighbours join":         {"a w 0-4, a w 10-14, a w 5-9", "a w 0-14", 0},
		"another mode splits":     {"a w 0-9, a r 3-5", "a w 0-2, a r 3-5, a w 6-9", 0},
		"unlocking cuts":          {"a w 0-4, a r 5-9, b r 5-9, a u 0-6", "b r 5-9, a r 7-9", 0},
		"flock is apart":          {"a w 0-9, A w 0-9, B r 0-9", "a w 0-9, A w 0-9", 1},
		"flock lets go first":     {"A r 0-9, B r 0-9, A w 0-9", "B r 0-9", 1},
	} {
		t.Run(name, func(t *testing.T) {
			table, refused := newLockTable(func(records.ID, lockSet) {}), 0
			for request := range strings.SplitSeq(c.requests, ",") {
				if err := table.set(records.ID{1}, parseLock(t, request), false, nil); err != nil {
					check.Is(t, err, syscall.EAGAIN)
					refused++
				}
			}
			check.Equal(t, describe(table.files[records.ID{1}]), c.want)
			check.Equal(t, refused, c.refused)
		})
	}
}

func TestWaitingForLocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, interrupt := newLockTable(func(records.ID, lockSet) {}), make(chan struct{})
		start := func(request string, wait bool, interrupted <-chan struct{}) chan error {
			done, want := make(chan error, 1), parseLock(t, request)
			go func() { done <- table.set(records.ID{1}, want, wait, interrupted) }()
			synctest.Wait()
			return done
		}
		for _, request := range []string{"a w 0-0", "b w 1-1", "c w 2-2", "A w 0-9"} {
			check.OK(t, <-start(request, false, nil))
		}
		a, b := start("a w 1-1", true, nil), start("b w 2-2", true, interrupt)
		check.Is(t, <-start("c w 0-0", true, nil), syscall.EDEADLK)
		close(interrupt)
		check.Is(t, <-b, syscall.EINTR)
		check.Equal(t, len(a), 0)
		table.closed(records.ID{1}, 'b', 'x')
		check.OK(t, <-a)

		table.closed(records.ID{1}, 'x', 'A') // one of several descriptors
		check.Is(t, <-start("B w 0-9", false, nil), syscall.EAGAIN)
		table.closed(records.ID{1}, 'x', 'A') // the last
		early := start("B w 0-9", false, nil)
		table.released(records.ID{1}, 'A')
		check.OK(t, <-early)

		for _, via := range "acB" {
			table.released(records.ID{1}, handle(via))
		}
		check.Equal(t, len(table.files)+len(table.waiting), 0)
	})
}
