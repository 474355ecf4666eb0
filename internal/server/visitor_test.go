package server_test

import (
	"testing"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server"
	"github.com/faustfs/faustfs/internal/server/servertest"
	"github.com/faustfs/faustfs/internal/server/store/storetest"
	"github.com/faustfs/faustfs/internal/testing/check"
	"github.com/faustfs/faustfs/internal/wire"
	"github.com/faustfs/faustfs/ustor"
)

func TestARemovedMembersUploadIsRefusedWhateverItsSize(t *testing.T) {
	t.Parallel()
	url := servertest.Start(t, "", server.Options{}).URL
	alice := servertest.Found(t, url)
	bob := alice.Invite(url.Endpoint())
	check.OK(t, alice.Remove(bob, ustor.Mark{}))
	for _, size := range []int{100, 2 * wire.MaxGreeting} {
		check.OK(t, bob.Connect())
		wantKind(t, bob.Put(storetest.Blocks(1, size)...), fault.Refused, "not a member")
	}
}
