package transfer

import (
	"context"
	"sync"
	"time"

	"github.com/faustfs/faustfs/internal/wait"
)

// A Limit holds the blocks of one direction to a rate. Each leaves at once and runs up a debt,
// which the next must wait for. A nil Limit allows everything.
type Limit struct {
	// Rate returns the bytes a second, or 0 for no limit.
	Rate func() int64

	mu   sync.Mutex
	debt float64
	at   time.Time
}

// urgentCredit is the debt that small and urgent transfers overlook. Large ones alone never run up as much.
const urgentCredit = 2 * firstWindow

// spend adds to the debt, and returns how long that exceeds a credit.
func (l *Limit) spend(size, credit int64) time.Duration {
	if l == nil {
		return 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	rate, now := float64(l.Rate()), time.Now()
	if l.debt, l.at = max(0, max(0, l.debt-rate*now.Sub(l.at).Seconds())+float64(size)), now; rate == 0 {
		l.debt = 0
	}
	if l.debt <= float64(credit) {
		return 0
	}
	const lookAgain = 0.25 // seconds, as the rate may change
	return time.Millisecond + time.Duration(min((l.debt-float64(credit))/rate, lookAgain)*float64(time.Second))
}

// Take spends some bytes, and returns once they are paid for or ctx has ended.
func (l *Limit) Take(ctx context.Context, size int) {
	for delay := l.spend(int64(size), 0); delay > 0 && wait.Sleep(ctx, delay); {
		delay = l.spend(0, 0)
	}
}
