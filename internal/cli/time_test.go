package cli

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestParseTime(t *testing.T) {
	now := time.Date(2026, 12, 20, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"2026-12-19T10:15:00Z":         "2026-12-19T10:15:00Z",
		"2026-12-19t10:15:00.25+02:00": "2026-12-19T08:15:00.25Z",
		"2026-12-19 10:15:00 +0200":    "2026-12-19T08:15:00Z",
		"2026-12-19T10:15:00,5+00:00":  "2026-12-19T10:15:00.5Z",
		" 2026-12-19  10:15 ":          "2026-12-19T09:15:00Z",
		"2026-12-19 10:15:30":          "2026-12-19T09:15:30Z",
		"2026-12-19":                   "2026-12-18T23:00:00Z",
		"09:30":                        "2026-12-20T08:30:00Z",
		"2h ago":                       "2026-12-20T09:00:00Z",
		"1 day, 30 minutes ago":        "2026-12-19T10:30:00Z",
		"yesterday":                    "2026-12-19T11:00:00Z",
	} {
		check.Equal(t, check.Must(ParseTime(text, now))(t).UTC().Format(time.RFC3339Nano), want)
	}
	for _, text := range []string{"", "2h", "ago", "-2h ago", "01/02/2026", "2026-02-30", "0001-01-01", "9999999 years ago"} {
		_, err := ParseTime(text, now)
		check.Fails(t, err, "such as")
	}
}
