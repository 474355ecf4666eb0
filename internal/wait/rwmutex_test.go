package wait

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestReadersShareAndAWriterTakesItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m RWMutex
		var all sync.WaitGroup
		start, entered := time.Now(), make([]time.Duration, 4)
		for n, holder := range []struct{ lock, unlock func() }{{m.RLock, m.RUnlock}, {m.RLock, m.RUnlock}, {m.Lock, m.Unlock}, {m.RLock, m.RUnlock}} {
			all.Go(func() {
				holder.lock()
				defer holder.unlock()
				entered[n] = time.Since(start)
				time.Sleep(time.Second)
			})
			synctest.Wait()
		}
		all.Wait()
		check.Equal(t, entered, []time.Duration{0, 0, time.Second, 2 * time.Second})
	})
}
