package device

import (
	"testing"

	"github.com/faustfs/faustfs/internal/client/membership"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// The former server still greets bob, and refuses him its blocks.
func TestARemovedMemberRejoinsAfterAMove(t *testing.T) {
	t.Parallel()
	ctx, alice := t.Context(), firstPlayer(t)
	alice.fills("old")
	alice.syncs()
	bob := alice.admits("bob")
	bob.restarts(noServer)
	bob.writes("mine", "offline")
	alice.removes("bob")
	alice.fills("new")
	check.Must(alice.Cleaner.Clean(ctx, 0))(t)
	check.Must(alice.Recovery.Recover(ctx, serve(t)))(t)
	bob.restarts(Options{})
	invitation := check.Must(alice.Admin.Invite(ctx, membership.Terms{Name: "bob"}))(t)
	check.Equal(t, check.Must(bob.Recovery.Rejoin(ctx, []byte(invitation)))(t).Missing, nil)
	allSync(alice, bob)
	check.Equal(t, alice.folder()["mine"], "offline")
	check.Equal(t, bob.folder(), alice.folder())
}
