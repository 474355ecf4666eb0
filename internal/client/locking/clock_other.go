//go:build !linux

package locking

import "time"

// slept is left to the wall clock, which ends a lease too.
func slept() time.Duration { return 0 }
