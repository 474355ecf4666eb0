package locking

import (
	"time"

	"golang.org/x/sys/unix"
)

// slept returns how long the machine has been suspended, which Go's clock leaves out.
func slept() time.Duration {
	var boot, awake unix.Timespec
	if unix.ClockGettime(unix.CLOCK_MONOTONIC, &awake) != nil || unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot) != nil {
		return 0
	}
	return time.Duration(boot.Nano() - awake.Nano()).Truncate(time.Second)
}
