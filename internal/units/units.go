// Package units reads sizes and lengths of time as people write them.
package units

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var durationPart = regexp.MustCompile(`^\s*(\d+(?:\.\d+)?)\s*([a-zµ]+)[\s,]*`)

// Day is the unit d.
const Day = 24 * time.Hour

var names = map[time.Duration][]string{
	time.Nanosecond:  {"ns"},
	time.Microsecond: {"us", "µs"},
	time.Millisecond: {"ms"},
	time.Second:      {"s", "sec", "secs", "second", "seconds"},
	time.Minute:      {"m", "min", "mins", "minute", "minutes"},
	time.Hour:        {"h", "hr", "hrs", "hour", "hours"},
	Day:              {"d", "day", "days"},
	7 * Day:          {"w", "week", "weeks"},
	365 * Day:        {"y", "year", "years"},
}

func unit(word string) (time.Duration, bool) {
	for length, words := range names {
		if slices.Contains(words, word) {
			return length, true
		}
	}
	return 0, false
}

// ParseDuration reads a length of time such as 30s, 1h30m, 7d or "2 weeks".
func ParseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	total := 0.0
	for rest := strings.ToLower(text); ; {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil {
			break
		}
		count, _ := strconv.ParseFloat(part[1], 64)
		length, ok := unit(part[2])
		if total += count * float64(length); !ok || total >= math.MaxInt64/2 {
			break
		}
		if rest = rest[len(part[0]):]; rest == "" {
			return time.Duration(total), nil
		}
	}
	return 0, errors.New("write a length of time with its unit, such as 30s, 5m, 2h or 7d")
}

// ParseSize reads a number of bytes such as 10GiB or 500MB.
func ParseSize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size > math.MaxInt64 {
		return 0, errors.New("write a size such as 500MiB or 10GiB")
	}
	return int64(size), nil
}

// Size writes a number of bytes so that ParseSize gives it back exactly.
func Size(size int64) string {
	unit := ""
	for _, next := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if size == 0 || size%1024 != 0 {
			break
		}
		size, unit = size/1024, next
	}
	return strconv.FormatInt(size, 10) + unit
}
