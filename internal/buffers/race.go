//go:build race

package buffers

// spoil makes a use after Put show in tests.
const spoil = true
