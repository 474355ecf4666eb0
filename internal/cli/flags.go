package cli

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// A Duration is a flag that also takes days and weeks.
type Duration time.Duration

var durationPart = regexp.MustCompile(`^\s*(\d+(?:\.\d+)?)\s*([a-zµ]+)[\s,]*`)

const day = 24 * time.Hour

var units = map[time.Duration][]string{
	time.Nanosecond:  {"ns"},
	time.Microsecond: {"us", "µs"},
	time.Millisecond: {"ms"},
	time.Second:      {"s", "sec", "secs", "second", "seconds"},
	time.Minute:      {"m", "min", "mins", "minute", "minutes"},
	time.Hour:        {"h", "hr", "hrs", "hour", "hours"},
	day:              {"d", "day", "days"},
	7 * day:          {"w", "week", "weeks"},
	365 * day:        {"y", "year", "years"},
}

func unit(word string) (time.Duration, bool) {
	for length, names := range units {
		if slices.Contains(names, word) {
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

// Set implements pflag.Value.
func (d *Duration) Set(text string) error {
	parsed, err := ParseDuration(text)
	*d = Duration(parsed)
	return err
}

func (d *Duration) String() string {
	if length := time.Duration(*d); length > 0 && length%day == 0 {
		return fmt.Sprintf("%dd", length/day)
	}
	return time.Duration(*d).String()
}

// Type implements pflag.Value.
func (*Duration) Type() string { return "duration" }

// A Size is a flag that takes a number of bytes, such as 10GiB or 500MB.
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	size, err := humanize.ParseBytes(text)
	if err != nil || size > math.MaxInt64 {
		return errors.New("write a size such as 500MiB or 10GiB")
	}
	*s = Size(size)
	return nil
}

func (s *Size) String() string { return Bytes(int64(*s)) }

// Type implements pflag.Value.
func (*Size) Type() string { return "size" }

// Bytes writes a size for people.
func Bytes(size int64) string { return humanize.IBytes(uint64(max(size, 0))) }
