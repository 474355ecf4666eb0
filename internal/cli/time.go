package cli

import (
	"errors"
	"strings"
	"time"

	"github.com/faustfs/faustfs/internal/units"
)

// A Time is a flag that takes what ParseTime does.
type Time time.Time

var timeLayouts = []string{
	"2006-01-02T15:04:05Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05 Z0700", "2006-01-02T15:04Z07:00",
	"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly,
}

// ParseTime reads RFC 3339, a date and time in now's zone, a time of today, or a
// length of time and "ago".
func ParseTime(text string, now time.Time) (time.Time, error) {
	text = strings.ToUpper(strings.Join(strings.Fields(text), " "))
	if length, ok := strings.CutSuffix(text, "AGO"); ok {
		ago, err := units.ParseDuration(length)
		return now.Add(-ago), err
	}
	switch text {
	case "NOW":
		return now, nil
	case "YESTERDAY":
		return now.AddDate(0, 0, -1), nil
	}
	for _, full := range []string{strings.Replace(text, " ", "T", 1), now.Format(time.DateOnly) + "T" + text} {
		for _, layout := range timeLayouts {
			if t, err := time.ParseInLocation(layout, full, now.Location()); err == nil && t.Year() >= 1970 && t.Year() < 2262 {
				return t, nil
			}
		}
	}
	return time.Time{}, errors.New(`write a time such as 2026-12-20T10:15:00Z, "2026-12-20 10:15" or "2h ago"`)
}

// Set implements pflag.Value.
func (t *Time) Set(text string) error {
	parsed, err := ParseTime(text, time.Now())
	*t = Time(parsed)
	return err
}

func (t *Time) String() string {
	if time.Time(*t).IsZero() {
		return ""
	}
	return time.Time(*t).Format(time.RFC3339)
}

// Type implements pflag.Value.
func (*Time) Type() string { return "TIME" }
