package transfer

import (
	"cmp"
	"time"
)

const (
	// firstWindow is one full block, which is all that the slowest link should carry at once.
	firstWindow = 272 << 10
	minWindow   = 64 << 10
	// maxQueueing is how long more urgent bytes may wait behind a full window, besides two round trips.
	maxQueueing = 200 * time.Millisecond
)

// A flow decides how many bytes may be on their way over one connection: enough to keep
// the link busy, and no more. Its owner locks it.
type flow struct {
	window, flying int64
	quickest       time.Duration // of all transfers
	rate           int64         // in bytes a second, or 0 before the first transfer has ended
	began          time.Time     // the latest transfer
}

// A flight is one transfer.
type flight struct {
	size   int64
	behind int64 // all that was on its way as it began, itself included
	began  time.Time
}

func (f *flow) size() int64 { return cmp.Or(f.window, firstWindow) }

// fits lets a second block follow the first if both take under a second, or the link would idle between them.
func (f *flow) fits(size int64) bool {
	return f.flying == 0 || f.flying+size <= max(f.size(), min(2*firstWindow, f.rate))
}

func (f *flow) begin(size int64, now time.Time) flight {
	f.flying, f.began = f.flying+size, now
	return flight{size, f.flying, now}
}

func (f *flow) drop(one flight) { f.flying -= one.size }

// arrive learns from the time that a transfer took. One that was quick may have had
// too little to carry, so only a slow one narrows the window.
func (f *flow) arrive(one flight, now time.Time, roundTrip time.Duration, maxWindow int64) {
	f.drop(one)
	took := max(now.Sub(one.began), time.Microsecond)
	f.quickest = min(cmp.Or(f.quickest, took), took)
	allowed := f.quickest + maxQueueing + 2*roundTrip
	slow, rate := took > allowed, float64(one.behind)/took.Seconds()
	if fit := min(int64(rate*allowed.Seconds()), 8*one.behind); slow || fit > f.size() {
		f.window = min(max(fit, minWindow), maxWindow)
	}
	if slow || int64(rate) > f.rate {
		f.rate = int64(rate)
	}
}

// blockTime returns how long a full block takes, or 0 if that is not known.
func (f *flow) blockTime() time.Duration {
	if f.rate == 0 {
		return 0
	}
	return firstWindow * time.Second / time.Duration(f.rate)
}

// forget is for a new connection, which may take another way.
func (f *flow) forget() { *f = flow{flying: f.flying} }
