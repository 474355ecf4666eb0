//go:build !race

package buffers

const spoil = false
