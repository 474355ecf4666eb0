package device

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAPausedDeviceAnswersACleaningAndPublishesNoChange(t *testing.T) {
	for name, size := range map[string]int{"a note": 2 * kib, "a large file": 2 * mib} {
		t.Run(name, func(t *testing.T) {
			onNetwork(t, func(t *testing.T, alice, bob *remote) {
				old, data := randomBytes(mib), randomBytes(size)
				alice.Put("ours", old)
				bob.Put("theirs", randomBytes(mib))
				settle(bob, alice, bob)
				check.OK(t, alice.d.Settings.Set(settings.Paused, "on"))
				ino := alice.Open("ours")
				alice.Pwrite(ino, mib, data)
				alice.Release(ino)
				bob.Run("rm theirs; rm ours")

				cleaning := check.Must(bob.d.Cleaner.Clean(t.Context(), 0))(t)
				between(t, "freed", cleaning.FreedBytes, mib, mib+100*kib)
				_, up, _ := alice.during(func() { alice.use(fast) }) // a new session answers again
				between(t, "bytes up", up, 0, 30*kib)
				check.Equal(t, bob.has("ours"), false)

				check.OK(t, alice.d.Settings.Unset(settings.Paused))
				bob.sees("ours", time.Second)
				check.Equal(t, bob.Read(bob.Ino("ours")) == old+data, true)
			})
		})
	}
}
