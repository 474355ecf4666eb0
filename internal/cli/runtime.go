package cli

import "runtime"

// ballast is never touched, so it takes no memory. It keeps the collector from
// running after every few blocks, and from handing their pages back each time.
var ballast []byte //nolint:unused // it only has to be there

const ballastSize = 32 << 20

// Resident tunes the runtime for a process that serves for long. So many of its
// threads wait in the kernel at all times, and must not keep the others from running.
func Resident(waitingThreads int) {
	ballast = make([]byte, ballastSize)
	if waitingThreads > 0 {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + waitingThreads)
	}
}
