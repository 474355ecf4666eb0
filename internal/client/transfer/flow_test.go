package transfer

import (
	"context"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/blocks"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// carry keeps a flow full of blocks on a link with one queue. It returns the share of the
// link that the later half used, and the longest that one of those queued.
func carry(f *flow, rate float64, trip time.Duration) (used float64, queued time.Duration) {
	const block, count = 256 << 10, 600
	type travelling struct {
		flight
		arrives time.Time
	}
	var now, busy, half time.Time
	var flying []travelling
	each := time.Duration(block / rate * float64(time.Second))
	for n := range count {
		for f.fits(block) {
			if busy.Before(now) {
				busy = now
			} else if n > count/2 {
				queued = max(queued, busy.Sub(now))
			}
			busy = busy.Add(each)
			flying = append(flying, travelling{f.begin(block, now), busy.Add(trip)})
		}
		now = flying[0].arrives
		f.arrive(flying[0].flight, now, trip, maxDownloading)
		if flying = flying[1:]; n == count/2-1 {
			half = now
		}
	}
	f.flying = 0
	return float64(count/2*each) / float64(now.Sub(half)), queued
}

func TestAFlowFillsItsLinkAndQueuesLittle(t *testing.T) {
	var f flow
	for _, trip := range []time.Duration{time.Millisecond, 50 * time.Millisecond, 600 * time.Millisecond} {
		f.forget()
		for _, rate := range []float64{30e6, 1 << 20, 16e3, 125e3, 12e6} { // one link, whose speed changes
			used, queued := carry(&f, rate, trip)
			if least := 0.9 - trip.Seconds()/4; used < least || queued > maxQueueing+2*trip+100*time.Millisecond {
				t.Errorf("%.0f bytes a second, %v there and back: %.2f of it is used, and blocks queue for %v", rate, trip, used, queued)
			}
		}
	}
}

func TestAQueueServesTheUrgentFirstAndKeepsWhatAnyoneWants(t *testing.T) {
	var q queue
	reader, gone := context.WithCancel(t.Context())
	want := func(name byte, c class, until context.Context) {
		q.add(fetch{Want: blocks.Want{Ref: blocks.Ref{Name: blocks.Name{name}}}, class: c, until: until})
	}
	want('u', unasked, t.Context())
	for _, name := range []byte("abcd") {
		want(name, readAhead, reader)
	}
	want('o', ordered, t.Context())
	want('c', awaited, nil)
	want('b', awaited, nil)
	want('d', unasked, t.Context())
	gone()
	q.drop(errUnwanted, func(f *fetch) bool { return f.until != nil && f.until.Err() != nil })
	var order []byte
	for _, f := range q.take(func(*fetch) bool { return true }) {
		order = append(order, f.Ref.Name[0])
	}
	check.Equal(t, string(order), "bcdou")
}
