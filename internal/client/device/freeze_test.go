package device

import (
	"syscall"
	"testing"
	"time"

	"github.com/faustfs/faustfs/internal/client/events"
	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func TestAThawDuringAHaltLeavesTheFolderReadOnly(t *testing.T) {
	t.Parallel()
	var thaw func()
	thawed := make(chan struct{})
	dir := check.Must(newcomer(t).Create(t.Context(), "team", "alice", serve(t)))(t)
	alice, _ := open(t, dir, Options{Isolated: true, Notify: func(events.Event) { // of the halt, before the State shows it
		go func() {
			thaw()
			close(thawed)
		}()
		select {
		case <-thawed:
		case <-time.After(50 * time.Millisecond):
		}
	}})
	thaw = alice.Past.Freeze()
	alice.Member.Outlived()
	<-thawed
	_, err := alice.Volume.Metadata.Create(t.Context(), inodes.Root, "file", records.Attr{}, true)
	check.Is(t, err, syscall.EROFS)
}
