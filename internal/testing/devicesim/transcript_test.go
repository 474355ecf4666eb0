package devicesim

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"
)

// A transcript is a story as it has been told so far. It is safe for concurrent use.
type transcript struct {
	mu       sync.Mutex
	start    time.Time
	aloud    bool // prints each line at once, as a panic in a device would lose them
	lines    []string
	problems []string
}

var longWord = regexp.MustCompile(`(\S{24})[\w-]{40,}`) // a ticket, say

func abridge(text string) string { return longWord.ReplaceAllString(text, "$1…") }

func (t *transcript) tell(who, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	line := fmt.Sprintf("%8.3f %-7s %s", time.Since(t.start).Seconds(), who, fmt.Sprintf(format, args...))
	if t.lines = append(t.lines, line); t.aloud {
		fmt.Println(abridge(line))
	}
}

// complain notes that a promise was broken. The story ends at its next step.
func (t *transcript) complain(format string, args ...any) {
	t.tell("WRONG", format, args...)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.problems = append(t.problems, fmt.Sprintf(format, args...))
}

// problem returns the first complaint, or "".
func (t *transcript) problem() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.problems) == 0 {
		return ""
	}
	return t.problems[0]
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return abridge(strings.Join(t.lines, "\n"))
}

func outcome(err error) string {
	if err == nil {
		return "ok"
	}
	return strings.ReplaceAll(err.Error(), "\n", "; ")
}
