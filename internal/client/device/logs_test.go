package device

import (
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/folder/openfiles"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestALogIsFollowedAndAddsLittleToHistory(t *testing.T) {
	onNetwork(t, func(t *testing.T, alice, bob *remote) {
		const line = 100
		alice.Fill("others", 1000)
		settle(alice, bob)
		log, seconds, before := alice.Open("log"), check.Scale(40, 1200), alice.d.Blocks.Outbox.End()
		for second := range int64(seconds) {
			if st, _ := bob.Find("log"); st.Size < (second-8)*line {
				t.Fatalf("after %d s bob has %d lines", second, st.Size/line)
			}
			alice.Pwrite(log, openfiles.AtEnd, randomBytes(line))
			time.Sleep(time.Second)
		}
		added := int64(alice.d.Blocks.Outbox.End()-before) / int64(seconds)
		t.Logf("%d bytes a second", added)
		between(t, "bytes a second", added, line, 4*kib)
	})
}
