package cli

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/faustfs/faustfs/internal/units"
)

// A Duration is a flag that also takes days and weeks.
type Duration time.Duration

// Set implements pflag.Value.
func (d *Duration) Set(text string) error {
	parsed, err := units.ParseDuration(text)
	*d = Duration(parsed)
	return err
}

func (d *Duration) String() string {
	if length := time.Duration(*d); length > 0 && length%units.Day == 0 {
		return fmt.Sprintf("%dd", length/units.Day)
	}
	return time.Duration(*d).String()
}

// Type implements pflag.Value.
func (*Duration) Type() string { return "duration" }

// A Size is a flag that takes a number of bytes, such as 10GiB or 500MB.
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	size, err := units.ParseSize(text)
	*s = Size(size)
	return err
}

func (s *Size) String() string { return Bytes(int64(*s)) }

// Type implements pflag.Value.
func (*Size) Type() string { return "size" }

// Bytes writes a size for people.
func Bytes(size int64) string { return humanize.IBytes(uint64(max(size, 0))) }
