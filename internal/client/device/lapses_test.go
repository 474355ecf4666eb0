package device

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/claims"
	"github.com/faustfs/faustfs/internal/client/settings"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/testing/memnet"
)

var unreachable = memnet.Link{State: memnet.Refusing}

func TestACrashTakesNothingBackOnceLockedChangesArePublished(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, _ *remote) {
		alice.Run("put db 0; put notes 0; put old 0")
		unlock := alice.mustLock("db")
		alice.Put("db", "1")
		unlock()
		time.Sleep(5 * time.Second) // the claim is still in the register
		alice.use(unreachable)
		alice.Run("put notes 1; rm old; mkdir new")
		time.Sleep(time.Minute)
		alice.crash(t, fast)
		settle(alice)
		check.Equal(t, alice.plainListing(), "db=1 new/ notes=1")
	})
}

func TestARestartFreesSharedClaimsAtOnce(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		alice.Put("db", "0")
		settle(alice, bob)
		check.Must(alice.lock(t.Context(), claims.Want{Key: alice.key("db"), Mode: claims.Shared}))(t)
		alice.crash(t, fast)
		took, _, _ := bob.during(func() { bob.mustLock("db")() })
		between(t, "the wait", took, 0, time.Second)
	})
}

func TestTakingBackKeepsADirectoryPrivate(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, _ *remote) {
		alice.Put("db", "0")
		settle(alice)
		defer alice.mustLock("db")()
		alice.use(unreachable)
		alice.Run("mkdir d; chmod 700 d; put d/secret 1")
		time.Sleep(time.Minute)
		check.Equal(t, alice.plainListing(), "d/ d/secret~=1 db=0")
		check.Equal(t, alice.Stat("d").Mode, 0o700)
	})
}

func TestATruncationUnderALockReachesTheNextHolder(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		alice.Put("queue", "job")
		settle(alice, bob)
		open, unlock := alice.Open("queue"), alice.mustLock("queue")
		check.OK(t, alice.Files.Truncate(t.Context(), open, 0, true))
		unlock()
		defer bob.mustLock("queue")()
		check.Equal(t, bob.plainListing(), "queue=")
	})
}

func TestALockOutlastsAnUploadThatFillsTheCache(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, _ *remote) {
		check.OK(t, alice.d.Tuner.Set(settings.CacheSize, new("1MiB")))
		check.OK(t, alice.d.Settings.Set(settings.Strict, "true"))
		alice.Put("db", "0")
		settle(alice)
		alice.use(narrow(40*kib, 20*time.Millisecond))
		defer alice.mustLock("db")()
		alice.Put("db", randomBytes(3*mib))
		settle(alice)
		check.Equal(t, alice.d.Locks.Lost(), nil)
	})
}
